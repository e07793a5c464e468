"""The columns as Arrow schemas."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from harness.experiment.columns import COLUMNS, FORMAT_VERSION, VERSION_KEY

_SCALAR_TYPES = {
    "VARCHAR": pa.string(),
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "INTEGER": pa.int32(),
    "TIMESTAMPTZ": pa.timestamp("us", tz="UTC"),
}


def _to_arrow_type(kind: Any) -> pa.DataType:
    if isinstance(kind, dict):
        return pa.struct({name: _to_arrow_type(inner) for name, inner in kind.items()})
    return pa.list_(_to_arrow_type(kind[0])) if isinstance(kind, list) else _SCALAR_TYPES[kind]


SCHEMAS = {
    table: pa.schema(
        [(name, _to_arrow_type(kind)) for name, kind, _ in columns],
        metadata={VERSION_KEY: str(FORMAT_VERSION)},
    )
    for table, columns in COLUMNS.items()
}


def build_table(table: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    """Return tuples of values, in the order of a table's columns, as an Arrow table."""
    fields = SCHEMAS[table]
    if not rows:
        return fields.empty_table()
    columns = zip(zip(*rows, strict=True), fields.types, strict=True)
    return pa.Table.from_arrays([pa.array(values, kind) for values, kind in columns], schema=fields)


def replace_column(rows: pa.Table, name: str, values: Any) -> pa.Table:
    """Return `rows` with other values in one column."""
    index = rows.schema.get_field_index(name)
    return rows.set_column(index, rows.schema.field(index), values)


def is_subtype(earlier: pa.DataType, current: pa.DataType) -> bool:
    """Return whether `current` is `earlier` with any number of fields added, at any depth."""
    if pa.types.is_struct(earlier) and pa.types.is_struct(current):
        known = {field.name: field.type for field in current}
        return all(f.name in known and is_subtype(f.type, known[f.name]) for f in earlier)
    if pa.types.is_list(earlier) and pa.types.is_list(current):
        return is_subtype(earlier.value_type, current.value_type)
    return bool(earlier == current)
