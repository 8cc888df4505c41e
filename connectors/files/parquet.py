"""Parquet files as tables. pyarrow is slow to import, so it is imported only when there is such a file."""

from collections.abc import Iterator
from typing import IO, Any

from .table import Row, Table, reporting_damage, to_cell

PARQUET_SIGNATURE = b"PAR1"
_CELLS_PER_BATCH = 100_000
_MIN_ROWS_PER_BATCH = 16
_UNNAMED_INDEX = "__index_level"  # how pandas starts the name of an index that has none


def parquet_table(file: IO[bytes]) -> Table:
    """The names of the columns are row 1. Rows that hold nothing are left out, but counted."""
    return Table(lambda: _rows(file))


def _rows(file: IO[bytes]) -> Iterator[Row]:
    with reporting_damage("Parquet file"):
        from pyarrow.parquet import ParquetFile

        parquet = ParquetFile(file)
        names = parquet.schema_arrow.names
        row_number = 1
        yield row_number, ["" if name.startswith(_UNNAMED_INDEX) else name for name in names]

        rows_per_batch = max(_MIN_ROWS_PER_BATCH, _CELLS_PER_BATCH // len(names))
        for batch in parquet.iter_batches(rows_per_batch):
            for values in zip(*map(_python_values, batch.columns), strict=True):
                row_number += 1
                cells = list(map(to_cell, values))
                is_empty = cells.count("") == len(cells)
                if not is_empty:
                    yield row_number, cells


def _python_values(column: Any) -> list[Any]:
    """An Arrow array as a list, with times cut to whole microseconds."""
    import pyarrow as pa

    if pa.types.is_float32(column.type):  # by way of text, or 1.1 would be 1.10000002
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    return column.to_pylist()
