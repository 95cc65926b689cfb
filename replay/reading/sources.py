"""From a file of any supported format to a table."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import ReplayError, listed, quoted
from . import decoding, delimited, direct, layout, records, typed, wide
from .table import ReadOptions, Row, Table, text_of

MAX_LINE = 2**20
MAX_BYTES = 2**31

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_CONTAINERS = (*_UNPACKERS, _ZIP, _OLD_WORKBOOK, _PARQUET)
_JSON_START = re.compile(r'\{|\[\s*([{[]|("\d[^"]*"|-?[\d.]+(e[-+]?\d+)?)\s*,)')
_FENCED_JSON = re.compile(r"((```|//).*+\s++)++[\[{]")  # As copied with a fence or a comment.
_TSF = re.compile(r"^@attribute .*?^@data[ \t]*$", re.MULTILINE | re.DOTALL)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def load(file: Path, options: ReadOptions) -> Table:
    """Open a file by what it holds, whatever its name."""
    notes: list[str] = []
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            data = _unpacked(_read_all(stream), notes)
    except (OSError, *_DAMAGE) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReplayError(f"The file cannot be read: {cause}.") from None
    if data.startswith(_PARQUET):
        table = _parquet(data)
        table = wide.melt(table, options) or table
    elif data.startswith((_ZIP, _OLD_WORKBOOK)):
        table = layout.table_of(_workbook(data, options.sheet, notes), None, options)
    else:
        table = _text(decoding.decode(data, options.encoding, notes), options)
    table.notes += notes
    return table


def _read_all(stream: IO[bytes]) -> bytes:
    """Read a stream whole, but give up at the first sign that it is not a table."""
    blocks = [stream.read(MAX_LINE)]
    packed, start = blocks[0].startswith(_CONTAINERS), blocks[0].lstrip(b"\xef\xbb\xbf")
    if not packed:
        decoding.refuse_binary(start)
    has_rows = not packed and not (re.match(rb"\s*[\[{]", start) or b"@relation" in start)
    while len(block := blocks[-1]) == MAX_LINE:
        if has_rows and b"\n" not in block and b"\r" not in block:
            raise ReplayError("A line is over 1 MiB long. Write each row on a line of its own.")
        if len(blocks) * MAX_LINE > MAX_BYTES:
            raise ReplayError("The file holds over 2 GiB. Split it, and go on with --state.")
        blocks.append(stream.read(MAX_LINE))
    return b"".join(blocks)


def _unpacked(data: bytes, notes: list[str]) -> bytes:
    for magic, unpack in _UNPACKERS.items():
        if data.startswith(magic):
            return _read_all(unpack(io.BytesIO(data)))
    if data.startswith(_ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            member = max(archive.infolist(), key=lambda each: each.file_size)
            notes.append(f"from {quoted(member.filename)}, the archive's largest file")
            return _read_all(archive.open(member))
    return data


def _text(text: str, options: ReadOptions) -> Table:
    if _FENCED_JSON.match(text):
        text = re.sub(r"(?m)^(```|//).*", "", text)
    start = text[:200].lstrip().lower()
    if start.startswith(("<!doctype", "<html", "<?xml")):
        raise ReplayError("This is a web page or XML, not a table. Download the data as CSV.")
    if _JSON_START.match(start):
        return records.from_json(text)
    if _TSF.search(text, 0, 2**16):
        return records.from_tsf(text)
    if len(text) >= direct.MIN_SIZE and (table := direct.table_of(text.encode(), options)):
        return table
    return delimited.table_of(io.StringIO(text), options)


def _parquet(data: bytes) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ReplayError("Parquet needs an extra. Run: pip install 'dyfor[parquet]'") from None
    try:
        file = pyarrow.BufferReader(data)
        texts = [x.name for x in parquet.read_schema(file) if str(x.type).endswith("string")]
        table = parquet.ParquetFile(file, read_dictionary=texts).read()
        return typed.table_of(zip(table.column_names, table.columns, strict=True))
    except (pyarrow.ArrowException, OSError) as error:
        raise ReplayError(f"The file cannot be read as Parquet: {error}") from None


def _workbook(data: bytes, wanted: str | None, notes: list[str]) -> Iterator[Row]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise ReplayError("Workbooks need an extra. Run: pip install 'dyfor[xlsx]'") from None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = listed(map(quoted, book.sheet_names))
        if wanted and wanted not in book.sheet_names:
            raise ReplayError(f"There is no sheet {quoted(wanted)}. The sheets are {names}.")
        sheets = map(book.get_sheet_by_name, [wanted] if wanted else book.sheet_names)
        sheet = max(sheets, key=lambda each: each.height)
        rows = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise ReplayError(f"The file cannot be read as a workbook: {error}") from None
    if len(book.sheet_names) > 1 and not wanted:
        notes.append(f"from sheet {quoted(sheet.name)}, the longest of {names} (see --sheet)")
    return enumerate((list(map(text_of, row)) for row in rows), 1)
