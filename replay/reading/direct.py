"""The direct path for large, regular files: a sample shows the layout, and pandas parses it all."""

import io
import re
from dataclasses import replace
from itertools import accumulate, islice
from typing import Any
from warnings import catch_warnings

import numpy as np

from ..errors import ReplayError
from . import delimited, numbers, typed
from .cells import is_missing, kind_of
from .table import ReadOptions, Table
from .vocabulary import GROUP_WORDS, SERIES_WORDS

MIN_SIZE = 2**20  # A smaller file is read in less time than pandas takes to load.
SAMPLE = 500  # So many lines are taken from the top, and as many from all the rest.
_NOT_DATA = ("#", "/", "%", "=", "\ufeff")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(Z|[-+][\d:]+)?)?")


def table_of(data: bytes, options: ReadOptions) -> Table | None:
    """Return the table in UTF-8 text, or None unless each line below the header is a row of it."""
    if b"\0" in data or (b"=" in data and b'="' in data):
        return None
    body, end = io.BytesIO(data), len(data) - len(data[-99:]) + len(data[-99:].rstrip())
    starts = {0, *accumulate(map(len, islice(body, SAMPLE)))}
    starts |= {data.rfind(b"\n", 0, end * n // SAMPLE) + 1 for n in range(1, SAMPLE + 1)}
    chosen = sorted(start for start in starts if start < end)
    try:
        lines = (data[at : data.find(b"\n", at) + 1 or None].decode() for at in chosen)
        sample = delimited.table_of(lines, options)
        first = int(sample.lines[0])
        if not np.array_equal(sample.lines, np.arange(first, len(chosen) + 1)):
            return None
        body.seek(chosen[first - 1])
        with catch_warnings(action="ignore"):  # Times that pandas cannot parse stay text.
            table = _parse(body, sample, options)
    except (ReplayError, ValueError):  # The general path will read it, or name the cause.
        return None
    rows, left = np.arange(first, data.count(b"\n", 0, end) + 2), table.columns[0]
    comments = not left.typed and any(cell.startswith(_NOT_DATA) for cell in left.labels)
    return replace(table, lines=rows) if len(left.data) == len(rows) and not comments else None


def _parse(body: io.BytesIO, sample: Table, options: ReadOptions) -> Table:
    import pandas as pd

    names = sample.named(SERIES_WORDS + GROUP_WORDS) + sample.find_all(options.series, "--series")
    missing: dict[Any, list[str]] = {}
    types: dict[Any, Any] = {}
    for place, column in enumerate(sample.columns):
        zones = {found and (found[1] or "") for found in map(_ISO.fullmatch, column.sample)}
        if column not in names and numbers.is_plain(column, sample, options):
            missing[place] = ["", "NA", "NaN", "nan", "null", *filter(is_missing, column.labels)]
            types[place] = "float64"
        elif column in names or len(zones) != 1 or None in zones:
            # pandas would turn categories such as 007 into numbers.
            words = all(kind_of(label) == "text" for label in column.labels)
            types[place] = "category" if words and len(column.labels) < len(sample) else "object"
    # Before version 3.1, pandas rounds the last digit differently unless it is told not to.
    exact: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
    frame = pd.read_csv(
        body,
        sep=sample.delimiter or "\x1f",
        header=None,
        dtype=types,
        parse_dates=[place for place in range(len(sample.columns)) if place not in types],
        na_values=missing,
        keep_default_na=False,
        skipinitialspace=True,
        **exact,
    )
    if sample.delimiter == " " and frame.iloc[:, -1].isna().any():
        raise ValueError("Nothing says which cell of a short row is missing.")
    columns = [typed.filled(a, b) for a, (_, b) in zip(sample.columns, frame.items(), strict=True)]
    return replace(sample, columns=columns)
