"""Read the tables that people bring, and write CSV that is safe to open.

A file passes through `source` (bytes), then `delimited` or `workbook` (a `Grid` of cells under a
header found by `header`) or `parquet` or `statistical` (a `Grid` of typed columns), then `recipe`
(how each column is read) and `frame` (a DataFrame). `folder` does the same for many files.
"""

from cwfa_dask.data.tables.columns import match_column, split_columns
from cwfa_dask.data.tables.reader import load_table, read_table
from cwfa_dask.data.tables.table import Table
from cwfa_dask.data.tables.writer import write_csv

__all__ = ["Table", "load_table", "match_column", "read_table", "split_columns", "write_csv"]
