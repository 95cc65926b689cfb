"""Tables from data that has types, whose numbers and times are never written out as text."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ReplayError
from .table import Array, Column, Table, text_of


def table_of(columns: Iterable[tuple[str, Any]], lines: list[int] | None = None) -> Table:
    """Build a table from named lists, arrays, or columns of pandas, Polars or Arrow."""
    empty = np.empty(0)
    built = [filled(Column(n, name, empty, [name]), x) for n, (name, x) in enumerate(columns, 1)]
    if not built or not len(built[0].data):
        raise ReplayError("The data has no rows.")
    return Table(built, np.array(lines) if lines else np.arange(len(built[0].data)) + 1)


def filled(column: Column, values: Any) -> Column:
    """Return a column with these values. pandas finds the distinct ones among a frame's text."""
    if hasattr(values, "dictionary_encode") and "string" in str(values.type):
        values = values.to_pandas()
    if hasattr(values, "factorize") and values.dtype.kind == "O":
        with suppress(TypeError):  # Cells such as lists have no hash.
            codes, labels = values.factorize()
            distinct = replace(column, data=_array([*labels.tolist(), *[None] * (-1 in codes)]))
            column = replace(column, data=distinct.data[codes])
            column.labels, column.codes = distinct.labels, distinct.codes[codes]
            column.empty = distinct.empty[codes]
            return column
    plain, offset = _from_frame(values) if hasattr(values, "to_numpy") else (values, None)
    return replace(column, data=_array(plain), offset=offset)


def _array(values: Any) -> Array:
    """Return an array of numbers or times if all the values are such, and otherwise of text."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "iufM":
            return np.asarray(values, "datetime64[us]") if values.dtype.kind == "M" else values
        values = values.tolist()
    types = set(map(type, values))
    if types <= {int, float, type(None)} and max(map(abs, filter(None, values)), default=0) < 9e18:
        return np.array(values, np.int64 if types == {int} else np.float64)
    plain = types == {str} and all(map(str.isascii, values))
    return np.fromiter(map(str.strip if plain else text_of, values), object)


def _from_frame(native: Any) -> tuple[Any, Array | None]:
    import narwhals.stable.v1 as nw

    series = nw.from_native(native, series_only=True)
    if series.dtype.is_numeric():
        exact = series.dtype.is_integer() and not series.null_count()
        return series.cast(nw.Int64 if exact else nw.Float64).to_numpy(), None
    if isinstance(series.dtype, nw.Datetime) and series.dtype.time_zone:
        zoned = (series, series.dt.convert_time_zone("UTC"))
        wall, utc = (_array(each.dt.replace_time_zone(None).to_numpy()) for each in zoned)
        return wall, np.where(np.isnat(wall), 0, (wall - utc).astype(np.int64))
    if series.dtype in (nw.Datetime, nw.Date):
        return series.cast(nw.Datetime("us")).to_numpy(), None
    return np.where(series.is_null().to_numpy(), "", series.to_numpy().astype(object)), None
