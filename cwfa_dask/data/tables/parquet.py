"""Read a Parquet file, whose columns already have names and types."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.source import check_room
from cwfa_dask.data.tables.spelling import clean_name
from cwfa_dask.data.tables.table import Grid, NoRowsError, Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing


def read_parquet(data: bytes, reading: Reading) -> Grid:
    """Make a grid from a Parquet file, with the index that pandas stored in it, if any."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_room(8 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        described = (table.schema.pandas_metadata or {}).get("index_columns", [])
        stored = [name for name in described if name in table.column_names]
        index = table.select(stored).to_pandas().index if described else None
        table = table.drop_columns(stored)
        names = [clean_name(name) for name in table.column_names]
        columns = [simplify(column) for column in table.columns]
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The Parquet file is damaged or cut short ({error}). Write or copy it again."
        ) from error
    if not table.num_rows or not columns:
        raise NoRowsError("The Parquet file has no rows of data.")
    if stored:
        reading.notices.append(
            f"The stored index ({listing(map(quote, stored))}) gives the row names, "
            "and is not a covariate."
        )
    # Other programs filter rows and keep pandas' description of the old index.
    if index is not None and len(index) != table.num_rows:
        index = None
    return Grid(names, columns, np.arange(1, table.num_rows + 1), row_names=index)


def simplify(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Reduce the many Arrow types of text and numbers to those that the other readers give."""
    kind = column.type
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return column.cast(pa.string())
    if pa.types.is_decimal(kind):
        # By way of text, which rounds correctly where the direct cast does not.
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_null(kind) or pa.types.is_float16(kind):
        return column.cast(pa.float64())
    if pa.types.is_boolean(kind):
        return pc.if_else(column, "TRUE", "FALSE")
    return column
