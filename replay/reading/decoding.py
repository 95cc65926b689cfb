"""From bytes to text."""

import re

from ..errors import ReplayError
from .table import normalized

_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FOREIGN_LINE = re.compile(rb"^[^\r\n\x80-\xff]*+[\x80-\xff][^\r\n]*", re.MULTILINE)
_HEAD = 4096
_STRAY = re.compile("[\udc80-\udcff]")


def refuse_binary(head: bytes) -> None:
    """Raise `ReplayError` unless these first bytes could be text."""
    head = head[:_HEAD]
    if not _wide_encoding(head) and len(_CONTROL.findall(head)) > max(2, len(head) // 20):
        raise ReplayError("This is a binary file, and neither Parquet nor a workbook.")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode bytes in the given, marked or likeliest encoding, to NFC and one kind of newline."""
    chosen = encoding or _wide_encoding(data[:_HEAD]) or _narrow_encoding(data, notes)
    errors = "strict" if encoding else "surrogateescape" if chosen == "utf-8" else "replace"
    try:
        text = data.decode(chosen, errors).lstrip("\ufeff")
    except (LookupError, UnicodeError) as error:
        raise ReplayError(f"The file cannot be read with --encoding {encoding}: {error}.") from None
    if not text.isascii():  # A stray byte in a file that is otherwise UTF-8 is taken as Western.
        text = _STRAY.sub(lambda x: x[0].encode(errors=errors).decode("cp1252", "replace"), text)
        text = normalized(text)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(head: bytes) -> str | None:
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrow_encoding(data: bytes, notes: list[str]) -> str:
    text = "" if data.isascii() else data.decode(errors="replace")
    broken = text.count("\ufffd")
    if not broken:
        return "utf-8"
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    encoding = "utf-8" if sound >= 2 * broken else _code_page(data)
    notes.append(f"not valid UTF-8, read as {encoding} (see --encoding)")
    return encoding


def _code_page(data: bytes) -> str:
    foreign = b"\n".join(_FOREIGN_LINE.findall(data.replace(b"\r", b"\n"))[:200])
    # Western text has its accents one or two at a time; other scripts fill whole words.
    if not re.search(rb"[\x80-\xff]{3}", foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", foreign)))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
