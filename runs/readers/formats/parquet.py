"""Columns of a Parquet file."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from esg.core.errors import InputError
from runs.readers.formats.cells import Column, as_numpy
from runs.readers.formats.text import read_bytes

PARQUET = b"PAR1"
MAX_VALUES = 500_000_000


def read_parquet(path: Path) -> tuple[list[str], list[Column]]:
    """Read a Parquet file's headings and columns, leaving out an unnamed pandas index."""
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(pa.BufferReader(read_bytes(path))) as file:
            if (values := file.metadata.num_rows * file.metadata.num_columns) > MAX_VALUES:
                raise InputError(f"{path}: the file has {values:,} cells; the limit is {MAX_VALUES:,}")
            table = file.read()
        table.validate(full=True)
        kept = [
            (name.strip(), _column(column))
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not name.startswith("__index_level_")
        ]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or incomplete: {error}") from error
    return [name for name, _ in kept], [column for _, column in kept]


def _column(values: pa.ChunkedArray) -> Column:
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _column(values.cast(kind.value_type))
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return _column(values.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_floating(kind):
        return Column(pa.repeat("", len(values)), as_numpy(values.combine_chunks()).astype(np.float64))
    try:
        return Column.of_text(values.cast(pa.string()))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return Column(pa.repeat(f"<{kind}>", len(values)))
