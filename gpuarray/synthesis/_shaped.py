"""Where the pickles of version 0.1 look for these two functions."""

from ._least_squares import least_squares as least_squares
from ._woodward import woodward_lawson as woodward_lawson
