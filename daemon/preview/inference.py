"""Guesses the paths of a feed's value, time and series from a sample of its messages."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ...engine import times
from ...engine.messages import ObservationError
from ..decoding import hints, values
from ..decoding.paths import WILDCARD, Document, find

# Each pattern is matched against the last step of a path. Earlier alternatives are better guesses.
# "p" is a trade's price, but beside a close it is a ticker's change in price.
_VALUE_NAMES = ("value|val", "price|px", "last|lastprice|close|c", "p|reading|measurement|amount")
_KIND_NAMES = ("channel|topic|event|e", "type|kind|action")
_TIME_NAMES = ("time|timestamp|ts|t", ".*time.*|.*date.*|(.*_)?(at|ts)|day")
_SERIES_NAMES = (
    "series|unique_id|symbol|s|ticker|product_id|instid|pair",
    "(sensor|device|meter|host|metric|station|instrument|machine|store|sku)(_?(id|name))?",
)
_COUNTING_NAMES = re.compile(r"(.*[_a-z])?Id|(.*_)?(id|seq|sequence|num|offset|version)", re.ASCII)
_PLAUSIBLE = range(30 * times.YEAR, 130 * times.YEAR)  # From 2000 to 2100.
_MOST_NAME_PARTS = 3

Columns = dict[str, list[Any]]
"""The values that each path has in a sample, with None for each document that lacks it."""


def records_path(messages: Iterable[Any]) -> str:
    """Return the path of the list that holds the likeliest value, or nothing if none does."""
    found = defaultdict(list)
    for message in messages:
        for path, value in hints.leaves(message):
            found[path].append(value)
    best = value_path(found) or ""
    return best[: best.rfind(WILDCARD) + 1]


def columns(documents: Sequence[Document]) -> Columns:
    """Return the scalars of some documents, their own first and then those around them."""
    paths: dict[str, None] = {}
    for depth in range(max((len(scopes) for _, scopes in documents), default=0) + 1):
        for node, scopes in documents:
            for each in (node, *scopes)[depth : depth + 1]:
                own = (leaf.path for leaf in hints.leaves(each))
                paths |= dict.fromkeys(path for path in own if path and WILDCARD not in path)
    return {path: [find(node, path, scopes) for node, scopes in documents] for path in paths}


def value_paths(table: Columns) -> list[str]:
    """Return the paths that hold measurements, the likeliest first, or else in their own order."""

    def rank(path: str) -> tuple[int, bool, bool, bool]:
        present = _present(table[path])
        is_whole = all(values.number("", each).is_integer() for each in _numbers(present))
        is_constant = len(set(map(str, present))) == 1
        return _name_rank(path, _VALUE_NAMES), is_whole, WILDCARD in path, is_constant

    measurements = [
        path
        for path, column in table.items()
        if 2 * len(_numbers(column)) > len(_present(column))
        and not _COUNTING_NAMES.fullmatch(_last_step(path))
        and not _holds_times(column)
    ]
    return sorted(measurements, key=rank)


def value_path(table: Columns) -> str | None:
    """Return the path of the likeliest value."""
    return next(iter(value_paths(table)), None)


def time_path(table: Columns) -> str | None:
    """Return the path of the likeliest event time."""
    found = [path for path, column in table.items() if _holds_times(column)]
    return min(found, key=lambda path: _name_rank(path, _TIME_NAMES), default=None)


def series_paths(table: Columns, time: str | None, value: str | None) -> list[str]:
    """Return the paths that together name a series.

    A field is chosen for its name, or because readings that share a time differ in it.
    """
    labels = {
        path: [values.label(each) for each in column]
        for path, column in table.items()
        if path not in (time, value)
        and all(type(each) in (str, int) for each in column)
        and not _holds_times(column)
        and (len(set(column)) <= len(column) / 2 or _is_named(path, _SERIES_NAMES))
    }
    named = [path for path in labels if _is_named(path, _SERIES_NAMES)]
    chosen = sorted(named, key=lambda path: _name_rank(path, _SERIES_NAMES))[:1]
    if time not in table:
        return chosen
    moments = [values.label(each) for each in table[time]]

    def collisions(paths: list[str]) -> int:
        rows = list(zip(moments, *(labels[path] for path in paths), strict=True))
        return len(rows) - len(set(rows))

    if (before := collisions(chosen)) <= len(moments) // 50:
        return chosen
    lasting = [path for path, column in labels.items() if _lasts(column, moments)]
    wider, tolerated = list(chosen), min(len(moments) // 50, before // 10)
    while collisions(wider) > tolerated and len(wider) < _MOST_NAME_PARTS and lasting:
        wider.append(min(lasting, key=lambda path: collisions([*wider, path])))
    # Ticks share times whatever their name, and must not be split by a field such as their side.
    return wider if collisions(wider) <= tolerated else chosen


def message_filter(table: Columns, value: str) -> tuple[str, str] | None:
    """Return a path and a value that all the documents with a value have, and no other has."""
    has_value = [each is not None for each in table.get(value, ())]
    if all(has_value) or not any(has_value):
        return None
    for path in sorted(table, key=lambda path: _name_rank(path, _KIND_NAMES)):
        kinds = Counter(zip(has_value, map(values.label, table[path]), strict=True))
        wanted = {label for usable, label in kinds if usable}
        if len(wanted) == 1 and (label := wanted.pop()) and (False, label) not in kinds:
            return path, label
    return None


def _lasts(labels: Sequence[str | None], moments: Sequence[str | None]) -> bool:
    """Return whether most later labels were there early on, as names are and counters are not."""
    distinct = list(dict.fromkeys(moments))
    first_half = set(distinct[: (len(distinct) + 1) // 2])
    early = {label for label, at in zip(labels, moments, strict=True) if at in first_half}
    late = {label for label, at in zip(labels, moments, strict=True) if at not in first_half}
    return 2 * len(late & early) >= len(late)


def _present(column: Iterable[Any]) -> list[Any]:
    return [each for each in column if each is not None]


def _numbers(column: Iterable[Any]) -> list[Any]:
    return [each for each in column if each is not None and hints.is_number(each)]


def _holds_times(column: Iterable[Any]) -> bool:
    present = _present(column)[:20]
    try:
        parsed = [times.parse(values.time(each) or 0) for each in present]
    except ObservationError:
        return False
    return bool(parsed) and all(
        time.form != "step" and (time.at in _PLAUSIBLE or not hints.is_number(each))
        for time, each in zip(parsed, present, strict=True)
    )


def _last_step(path: str) -> str:
    return path.rpartition(".")[2]


def _name_rank(path: str, patterns: Sequence[str]) -> int:
    name = _last_step(path).lower()
    matches = (rank for rank, pattern in enumerate(patterns) if re.fullmatch(pattern, name))
    return next(matches, len(patterns))


def _is_named(path: str, patterns: Sequence[str]) -> bool:
    return _name_rank(path, patterns) < len(patterns)
