"""Tables from JSON, from Prometheus' replies, and from the Monash archive's `.tsf` files."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, TypeGuard

import numpy as np

from ...config.time import duration
from ...engine.validation import MAX_NAME
from ..errors import ReplayError, quoted
from . import typed
from .cells import kind_of
from .table import Array, Table, normalized

MAX_FIELDS = 5000
_TSF_STEPS = {"yearly": "1y", "quarterly": "1q", "monthly": "1mo", "weekly": "1w", "daily": "1d"}
_TSF_STEPS |= {"hourly": "1h", "half_hourly": "30m", "minutely": "1m"}


def from_json(text: str) -> Table:
    """Read JSON Lines, or the records in one JSON document. Nested fields get dotted names."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    try:
        json.loads(next(iter(lines.values())))
        whole = len(lines) == 1
    except (ValueError, RecursionError):  # A document's first line is not complete by itself.
        whole = True
    records = _records(_parse(1, text)) if whole else list(map(_parse, lines, lines.values()))
    if not whole and '"resultType"' in next(iter(lines.values())):  # A reply on each line.
        records = [result for reply in records for result in _records(reply)]
    if records and all(map(_is_result, records)):
        return _from_prometheus(records)
    if records and all(isinstance(x, dict) and isinstance(x.get("target"), list) for x in records):
        records, whole = list(_from_gluonts(records)), True
    columns = []
    for column in _flatten(records, ""):
        columns.append(column)
        if len(columns) > MAX_FIELDS:
            raise ReplayError(f"The records have more than {MAX_FIELDS:,} different fields.")
    return typed.table_of(columns, None if whole else list(lines))


def _is_result(record: Any) -> bool:
    """Tell whether a record is one series of a range query, or of an instant query."""
    if not isinstance(record, dict) or "metric" not in record:
        return False
    return "values" in record or isinstance(record.get("value"), list)


def _parse(line: int, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        cause = getattr(error, "msg", "it is too deep or too long")
        raise ReplayError(f"Line {line} is not a JSON record: {cause}.") from None


def _records(document: Any) -> list[Any]:
    """Find the rows of a document, which an API's reply wraps in objects of its own."""
    if isinstance(document, dict) and (rows := _indexed(document)):
        return rows
    if not isinstance(document, dict) or "value" in document:
        return document if isinstance(document, list) else [document]
    if document.get("status") == "error":
        raise ReplayError(f"The reply reports an error: {quoted(document.get('error'))}.")
    fields = {name: each for name, each in document.items() if isinstance(each, list | dict)}
    if not fields or {"metric", "values"} <= fields.keys():
        return [document]
    rows = max(map(_records, fields.values()), key=lambda each: len(str(each[:100])))
    if len(rows) == 1 and "metric" not in str(rows):
        return [document]
    # Lists of equal length that stand side by side are the columns of a table.
    columns = {k: v for k, v in fields.items() if isinstance(v, list) and len(v) == len(rows)}
    cells = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells] if len(columns) > 1 else rows


def _indexed(document: dict[str, Any]) -> list[Any]:
    """Read rows that are keyed by time or number, or columns whose cells are, as pandas writes."""
    first, *others = document.values() or [None]
    if _is_index(first) and all(type(x) is dict and x.keys() == first.keys() for x in others):
        document = {key: {name: x[key] for name, x in document.items()} for key in first}
    rows = document.items() if _is_index(document) else ()
    return [{"index": key, **(x if type(x) is dict else {"value": x})} for key, x in rows]


def _is_index(keyed: Any) -> TypeGuard[dict[str, Any]]:
    items = list(islice(keyed.items(), 100)) if type(keyed) is dict else []
    fits = ((key.isdigit() or kind_of(key) == "time") and type(x) is not list for key, x in items)
    return len(items) > 1 and all(fits)


def _from_gluonts(records: list[Any]) -> Iterator[dict[str, Any]]:
    """Read a series from each record. Its `start` is no use, since the frequency is not given."""
    for number, record in enumerate(records, 1):
        for step, value in enumerate(record["target"], 1):
            yield {"unique_id": record.get("item_id", number), "step": step, "value": value}


def _flatten(values: list[Any], name: str) -> Iterator[tuple[str, list[Any]]]:
    """Yield a column for each path that leads to a plain value in some record."""
    types = set(map(type, values))
    if types & {dict, list}:
        if name.count(".") > 50:
            raise ReplayError("The records are nested more than 50 levels deep.")
        fields = [dict(enumerate(v, 1)) if type(v) is list else v for v in values]
        values = [None if type(v) is dict else v for v in fields]
        fields = [v if type(v) is dict else {} for v in fields]
        for key in dict.fromkeys(chain.from_iterable(fields)):
            yield from _flatten([v.get(key) for v in fields], f"{name}.{key}".lstrip("."))
    if types - {dict, list}:
        yield normalized(name or "value"), values


def _from_prometheus(results: list[Any]) -> Table:
    """Read a query's results, and name each series as Prometheus does."""

    def name(metric: dict[str, str], hidden: set[tuple[str, str]]) -> str:
        shown = sorted(each for each in metric.items() - hidden if each[0] != "__name__")
        labels = ",".join(f"{key}={json.dumps(text, ensure_ascii=False)}" for key, text in shown)
        return metric.get("__name__", "") + (f"{{{labels}}}" if labels else "") or "value"

    try:
        metrics = [each["metric"] for each in results]
        names = [name(each, set()) for each in metrics]
        if max(map(len, names)) > MAX_NAME:  # The labels that all series share say the least.
            shared = set.intersection(*(set(each.items()) for each in metrics))
            names = [name(each, shared) for each in metrics]
        samples = map(_samples, results)
        rows = [(n, t, v) for n, pairs in zip(names, samples, strict=True) for t, v in pairs]
    except (TypeError, ValueError, AttributeError):
        raise ReplayError("The results are not those of a Prometheus query.") from None
    columns = zip(("series", "time", "value"), zip(*rows, strict=True), strict=False)
    return typed.table_of(columns)


def _samples(result: dict[str, Any]) -> Any:
    """Return one series' pairs of a time and a value. VictoriaMetrics exports the two apart."""
    if "timestamps" in result:
        return zip(result["timestamps"], result.get("values", ()), strict=True)
    return result["values"] if "values" in result else [result["value"]]


def from_tsf(text: str) -> Table:
    """Read a series from each line: its attributes, and then its values, with `?` for none."""
    header, body = re.split(r"(?m)^@data[ \t]*$", text, maxsplit=1)
    types = re.findall(r"(?m)^@attribute\s+\S+\s+(\w+)", header)
    frequency = "".join(re.findall(r"(?m)^@frequency\s+(\w+)", header)[:1])
    step = _TSF_STEPS.get(frequency) or re.sub(r"_([smhdw])\w+", r"\1", frequency)
    series: list[tuple[Array, ...]] = []
    for line, row in enumerate(body.split("\n"), header.count("\n") + 1):
        if row.strip() and not row.startswith("#"):
            *cells, numbers = row.split(":")
            try:
                first = dict(zip(reversed(types), reversed(cells), strict=True))
                values = np.array(numbers.rstrip(", ").replace("?", "nan").split(","), np.float64)
                times = _tsf_times(first.get("date"), step, len(values))
            except ValueError:
                raise ReplayError(f"Line {line} does not match the file's @ lines.") from None
            name = np.array([first.get("string", f"T{len(series) + 1}")], object)
            series.append((name.repeat(len(values)), times, values, np.full(len(values), line)))
    if not series:
        raise ReplayError("The file has no rows.")
    *columns, lines = map(np.concatenate, zip(*series, strict=True))
    return typed.table_of(zip(("series", "step", "value"), columns, strict=True), lines.tolist())


def _tsf_times(start: str | None, step: str, count: int) -> Array:
    if not (start and step):
        return np.arange(count) + 1
    first = np.datetime64(start[:10] + start[10:].replace("-", ":"), "us")
    if microseconds := duration(step).microseconds:
        return np.asarray(first + np.arange(count) * microseconds)
    months = first.astype("datetime64[M]") + np.arange(count) * duration(step).months
    last_days = (months + 1).astype("datetime64[D]") - 1
    return np.asarray(np.minimum(months + (first - months[0]), last_days))
