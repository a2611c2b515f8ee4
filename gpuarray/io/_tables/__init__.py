"""Tables as people keep them: delimited text and workbooks."""

from .read import is_workbook, read_table
from .table import Table
