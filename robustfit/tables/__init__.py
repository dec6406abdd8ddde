"""Files and data frames to named columns."""

from robustfit.tables.column import Clock, Column, ColumnKind
from robustfit.tables.load import load_table, read_table
from robustfit.tables.options import ReadOptions
from robustfit.tables.table import Table

__all__ = ["Clock", "Column", "ColumnKind", "ReadOptions", "Table", "load_table", "read_table"]
