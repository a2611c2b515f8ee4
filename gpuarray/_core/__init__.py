"""What every package above uses: checks, batches, blocks, tuning constants and lazy results."""

from .._errors import advice, bad_type, bad_value, named, option, spelled_as
from .batch import Batch, Reduction, Shape, broadcast, by_group, live_columns, rows_of
from .blocks import chunks, fit, for_chunks, in_cache, lengths, over_chunks, slices, within
from .checks import TooLargeError, one_number
from .options import Options
from .splitting import cut, split
