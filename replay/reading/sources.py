"""From a file of any supported format to rows of text."""

import bz2
import gzip
import io
import json
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import date, time
from itertools import chain
from pathlib import Path
from typing import IO, Any

from ..errors import ReplayError, listed, quoted
from . import decoding, delimited
from .table import ReadOptions, Row, Source

MAX_LINE = 2**20
MAX_BYTES = 2**31
MAX_FIELDS = 2000

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_CONTAINERS = (*_UNPACKERS, _ZIP, _OLD_WORKBOOK, _PARQUET)
_JSON_START = re.compile(r"\{|\[\s*([{[]|-?[\d.]+(e[-+]?\d+)?\s*,)")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def load(file: Path, options: ReadOptions) -> Source:
    """Open a file by what it holds, whatever its name."""
    notes: list[str] = []
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            data = _unpacked(_slurp(stream), notes)
    except (OSError, *_DAMAGE) as error:
        raise ReplayError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(_PARQUET):
        source = _parquet(data)
    elif data.startswith((_ZIP, _OLD_WORKBOOK)):
        source = _workbook(data, options.sheet)
    else:
        source = _text(decoding.decode(data, options.encoding, notes), options)
    source.notes += notes
    return source


def typed(header: Iterable[object], records: Iterable[Iterable[object]]) -> Source:
    """Return records of Python values as a source, so that they take the path that text takes."""
    return Source(_numbered(records), header=[str(name) for name in header])


def _numbered(records: Iterable[Iterable[object]]) -> Iterator[Row]:
    return ((number, [_cell(each) for each in row]) for number, row in enumerate(records, 1))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else str(value)
    return (
        "" if value is None else value.isoformat() if isinstance(value, date | time) else str(value)
    )


def _slurp(stream: IO[bytes]) -> bytes:
    """Read a stream whole, but give up at the first sign that it is not for us."""
    whole = io.BytesIO()
    block = stream.read(MAX_LINE)
    is_text = not block.startswith(_CONTAINERS)
    if is_text:
        decoding.refuse_binary(block)
    unbroken = 0
    while block:
        breaks = [at for end in b"\r\n" for at in (block.find(end), block.rfind(end)) if at >= 0]
        if is_text and unbroken + min(breaks, default=len(block)) > MAX_LINE:
            raise ReplayError(f"a line is over {MAX_LINE >> 20} MiB long; write one row a line")
        unbroken = len(block) - max(breaks) - 1 if breaks else unbroken + len(block)
        if whole.write(block) and whole.tell() > MAX_BYTES:
            raise ReplayError(f"it holds over {MAX_BYTES >> 30} GiB; split it, and use --state")
        block = stream.read(MAX_LINE)
    return whole.getvalue()


def _unpacked(data: bytes, notes: list[str]) -> bytes:
    for magic, unpack in _UNPACKERS.items():
        if data.startswith(magic):
            return _slurp(unpack(io.BytesIO(data)))
    if data.startswith(_ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            member = max(archive.infolist(), key=lambda each: each.file_size)
            notes.append(f"from {quoted(member.filename)}, the archive's largest file")
            return _slurp(archive.open(member))
    return data


def _text(stream: IO[str], options: ReadOptions) -> Source:
    start = stream.read(200).lstrip().lower()
    stream.seek(0)
    if start.startswith(("<!doctype", "<html", "<?xml")):
        raise ReplayError("this is a web page or XML, not a table; download the data as CSV")
    if _JSON_START.match(start):
        return _json(stream)
    return delimited.split(iter(stream), options)


def _json(stream: IO[str]) -> Source:
    """Read records, a line each or in one array. Nested fields get dotted names."""
    names: dict[str, None] = {}
    for line, record in _records(stream):
        names |= dict.fromkeys(record)
        if len(names) > MAX_FIELDS:
            raise ReplayError(f"line {line}: over {MAX_FIELDS} different fields")
    rows = ((n, [_cell(record.get(name)) for name in names]) for n, record in _records(stream))
    return Source(rows, header=[_encodable(name) for name in names])


def _records(stream: IO[str]) -> Iterator[tuple[int, dict[str, object]]]:
    stream.seek(0)
    is_array = stream.read(200).lstrip().startswith("[")
    stream.seek(0)
    for line, text in enumerate([stream.read()] if is_array else stream, 1):
        try:
            if is_array:
                yield from enumerate((dict(_flat(each)) for each in json.loads(text)), 1)
            elif text.strip():
                yield line, dict(_flat(json.loads(text)))
        except (ValueError, RecursionError) as error:
            where = line + getattr(error, "lineno", 1) - 1 if is_array else line
            cause = getattr(error, "msg", "too deep or too long")
            raise ReplayError(f"line {where} is not a JSON record: {cause}") from None


def _flat(value: object, name: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(inner, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for place, inner in enumerate(value, 1):
            yield from _flat(inner, f"{name}.{place}" if name else str(place))
    else:
        yield name or "value", _encodable(value) if isinstance(value, str) else value


def _encodable(text: str) -> str:
    """Replace the lone surrogates that JSON allows."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _parquet(data: bytes) -> Source:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ReplayError("Parquet needs an extra: pip install 'dyfor[parquet]'") from None
    try:
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read()
    except (pyarrow.ArrowException, OSError) as error:
        raise ReplayError(f"cannot read it as Parquet: {error}") from None
    batches = (batch.columns for batch in table.to_batches(max_chunksize=10_000))
    rows = (zip(*(each.to_pylist() for each in columns), strict=True) for columns in batches)
    return typed(table.column_names, chain.from_iterable(rows))


def _workbook(data: bytes, wanted: str | None) -> Source:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise ReplayError("workbooks need an extra: pip install 'dyfor[xlsx]'") from None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = listed(map(quoted, book.sheet_names))
        if wanted and wanted not in book.sheet_names:
            raise ReplayError(f"--sheet: no sheet {quoted(wanted)}; there are {names}")
        sheets = map(book.get_sheet_by_name, [wanted] if wanted else book.sheet_names)
        sheet = max(sheets, key=lambda each: each.height)
        source = Source(_numbered(sheet.to_python(skip_empty_area=False)))
    except CalamineError as error:
        raise ReplayError(f"cannot read it as a workbook: {error}") from None
    if len(book.sheet_names) > 1 and not wanted:
        source.notes.append(
            f"from sheet {quoted(sheet.name)}, the longest of {names} (see --sheet)"
        )
    return source
