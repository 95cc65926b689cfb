"""Replay's files, which appear whole or not at all."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..engine.signals import EXPOSURE
from .errors import ReplayError
from .scoring import Figures
from .series import Dataset
from .track import Track

COLUMNS = ("series", "time", "step", "actual", "forecast", "lower", "upper", "position")
POSITIONS: dict[float, str] = {exposure: position for position, exposure in EXPOSURE.items()}

_FORMULA = re.compile(r"[=+\-@\t\r]")
_SEPARATOR = re.compile(r'[",;\t\r\n]')


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before any work is done."""
    if path.is_dir() or not os.access(path if _is_stream(path) else path.resolve().parent, os.W_OK):
        cause = "it is a folder" if path.is_dir() else "its folder is missing or read-only"
        raise ReplayError(f"cannot write {path}: {cause}")


@contextmanager
def replacing(path: Path) -> Iterator[IO[str]]:
    """Open a file that takes the path's place only once it is complete."""
    target = path.resolve()
    draft = path if _is_stream(path) else target.with_name(f".dyfor-{os.urandom(6).hex()}.part")
    try:
        # Appending spares a file that standard output was pointed at with `>>`.
        with draft.open("a", encoding="utf-8", newline="") as file:
            yield file
        if draft is not path:
            draft.replace(target)
    finally:
        if draft is not path:
            draft.unlink(missing_ok=True)


def write_messages(file: IO[str], dataset: Dataset, tracks: Sequence[Track]) -> None:
    """Write the forecast messages, in the order in which `feed` sends their observations."""
    lines = [track.lines() for track in tracks]
    for number, _ in dataset.stream():
        if (line := next(lines[number])) != b"\n":
            file.write(line.decode())


def write_rows(file: IO[str], tracks: Sequence[Track]) -> None:
    """Write a CSV row for each observation and step."""
    print(*COLUMNS, sep=",", file=file)
    for track in tracks:
        name, table = _text_cell(track.name), track.by_target()
        for row in range(track.first, len(track)):
            time, actual = track.times.written(row), float(track.values[row])
            position = POSITIONS.get(track.exposure[row], "")
            for step, predicted in enumerate(table[row].tolist(), 1):
                cells = ("" if math.isnan(each) else each for each in predicted)
                print(name, time, step, actual, *cells, position, sep=",", file=file)


def write_summary(file: IO[str], summary: Figures) -> None:
    """Write the statistics as JSON."""
    json.dump(summary, file, indent=2, ensure_ascii=False, allow_nan=False)
    file.write("\n")


def _text_cell(text: str) -> str:
    """Keep a name one cell of text. The `csv` module can leave a carriage return unquoted."""
    if _FORMULA.match(text):  # A spreadsheet would run a name such as `=cmd()`.
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _is_stream(path: Path) -> bool:
    """Tell whether a path is a pipe or a device, which is written to and not replaced."""
    return path.exists() and (not path.is_file() or str(path) == "/dev/stdout")
