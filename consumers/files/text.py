"""From a file's bytes to its text."""

import codecs
import re
import unicodedata
from pathlib import Path

from indexcalc.errors import BadInput

# How a text in each encoding begins: with a byte-order mark, or with the zero bytes of ASCII in UTF-16.
_STARTS = {
    "utf-8-sig": codecs.BOM_UTF8,
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"([^\0]\0){2,}\Z",
    "utf-16-be": rb"(\0[^\0]){2,}\Z",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as .xlsx or CSV",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LONE_NO_BREAK_SPACE = re.compile(rb"(?<![\x80-\xff])\xa0(?![\x40-\xff])")
_FENCED = re.compile(r"(\s*)```\w*[ \t]*(\n.*\n)```\s*", re.DOTALL)
_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u200e\u200f\ufeff")


class NoTable(BadInput):
    """The file is not text, or has no header. Beside other sheets or files, it is taken for notes."""


class UnknownEncoding(BadInput):
    """The file is in a code page that nobody has named."""


def _plain_lines(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    fenced = _FENCED.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


def ascii_part(data: bytes) -> str:
    """What reads the same in every code page, with U+FFFD for each other byte."""
    return _plain_lines(_LONE_NO_BREAK_SPACE.sub(b" ", data).decode("ascii", "replace"))


def decode(path: Path, data: bytes, fallback: str | None, remedy: str) -> str:
    """The text, with LF line ends and no code fence. `fallback` is the encoding of a file that is not Unicode."""
    own = next((name for name, start in _STARTS.items() if re.match(start, data[:32])), None)
    what = next((what for start, what in _NOT_TEXT.items() if data.startswith(start)), None)
    if what or (own is None and len(_CONTROL.findall(data, 0, 1024)) > 24):
        raise NoTable(f"{path}: not text but {what or 'binary data'}")
    for encoding in [own] if own else filter(None, ("utf-8", fallback)):
        try:
            text = data.decode(encoding)
            text.encode()  # Some codecs let lone surrogates through.
            return _plain_lines(text)
        except UnicodeDecodeError as error:
            before = error.object[: error.start + 1]
            name = encoding.removesuffix("-sig").upper()
            cause = f"{path}, line {len(before.splitlines())}: byte 0x{before[-1:].hex()} is not in the encoding {name}"
        except (LookupError, ValueError):
            raise BadInput(f"{path}: --encoding: {encoding!r:.60} is not a known text encoding") from None
    remedy = "the file is damaged or cut short" if own else remedy
    raise (BadInput if own or fallback else UnknownEncoding)(f"{cause}; {remedy}")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except IsADirectoryError:
        raise BadInput(f"{path}: a directory, not a file") from None
    except (OSError, ValueError) as error:
        raise BadInput(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: Path) -> str:
    return decode(path, read_bytes(path), None, "save the file as UTF-8")


def as_it_looks(text: str) -> str:
    """One spelling for texts that look the same: composed accents, plain spaces, no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def tidy(text: str) -> str:
    """Without outer spaces, or the `="007"` that keeps a spreadsheet from dropping zeros."""
    text = as_it_looks(text).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def as_cell(value: object) -> str:
    """A list, such as a bond's features, is space-separated in CSV."""
    return " ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)
