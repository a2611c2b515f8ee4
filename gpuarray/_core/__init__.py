"""What every package above uses: checks, batches, blocks, tuning constants and lazy results."""

from .batch import Batch, Reduction, Shape, broadcast, by_group, rows_of
from .blocks import (
    are_enough,
    chunks,
    fit,
    for_chunks,
    lengths,
    over_chunks,
    row_slices,
    slices,
    within,
)
from .checks import TooLargeError, one_number
from .errors import advice, argument_error, named, option, spelled_as
from .splitting import cut, split

__all__ = [
    "Batch", "Reduction", "Shape", "TooLargeError", "advice", "are_enough", "argument_error",
    "broadcast", "by_group", "chunks", "cut", "fit", "for_chunks", "lengths", "named", "one_number",
    "option", "over_chunks", "row_slices", "rows_of", "slices", "spelled_as", "split", "within",
]  # fmt: skip
