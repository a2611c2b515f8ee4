"""The far-field files of electromagnetic solvers, one module a solver."""

from .common import Entry, FarField, TableFrame
from .formats import entries
