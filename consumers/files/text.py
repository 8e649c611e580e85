"""From a file's bytes to its text."""

import codecs
import re
import unicodedata
from pathlib import Path

from indexcalc.errors import BadInput

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "a gzip archive; unpack it",
    b"%PDF-": "a PDF document",
    b"PAR1": "a Parquet file; save it as CSV",
}
_SIGNATURES = tuple(_NOT_TEXT)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LONE_NO_BREAK_SPACE = re.compile(rb"(?<![\x80-\xff])\xa0(?![\x40-\xff])")
_FENCED = re.compile(r"(\s*)```\w*[ \t]*(\n.*\n)```\s*", re.DOTALL)
_INVISIBLE = {
    0xA0: " ",
    0x2007: " ",
    0x2009: " ",
    0x202F: " ",
    0x200B: "",
    0x200E: "",
    0x200F: "",
    0xFEFF: "",
}


class UnknownEncoding(BadInput):
    """The file is in a code page that nobody has named."""

    def __init__(self, text: str, data: bytes) -> None:
        super().__init__(text)
        self.data = data

    def ascii_part(self) -> str:
        """What reads the same in every code page, with U+FFFD for each other byte."""
        return _plain_lines(_LONE_NO_BREAK_SPACE.sub(b" ", self.data).decode("ascii", "replace"))


def _own_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of ASCII in UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:32:2], data[1:32:2]
    if len(odd) > 1 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) > 1 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _decode(path: Path, data: bytes, fallback: str | None, remedy: str) -> str:
    if data.startswith(_SIGNATURES):
        what = next(what for start, what in _NOT_TEXT.items() if data.startswith(start))
        raise BadInput(f"{path}: not text but {what}")
    encoding = _own_encoding(data)
    if encoding is None:
        if len(_CONTROL.findall(data, 0, 1024)) > 24:
            raise BadInput(f"{path}: not text but binary data")
        try:
            return data.decode()
        except UnicodeDecodeError:
            pass
    else:
        remedy = "the file is damaged or cut short"
    is_named = bool(encoding or fallback)
    encoding = encoding or fallback or "utf-8"
    try:
        text = data.decode(encoding)
        text.encode()  # Some codecs let lone surrogates through.
    except UnicodeDecodeError as error:
        line = len(error.object[: error.start + 1].splitlines())
        byte = error.object[error.start : error.start + 1].hex()
        name = encoding.removesuffix("-sig").upper()
        cause = f"{path}, line {line}: byte 0x{byte} is not in the encoding {name}; {remedy}"
        raise (BadInput(cause) if is_named else UnknownEncoding(cause, data)) from None
    except (LookupError, ValueError):
        raise BadInput(f"{path}: --encoding: {encoding!r:.60} is not a known text encoding") from None
    return text


def _plain_lines(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    fenced = _FENCED.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


def read_text(path: Path, encoding: str | None = None, *, remedy: str = "save the file as UTF-8") -> str:
    """The text, with LF line ends and no code fence. `encoding` is for files that are not Unicode."""
    try:
        with open(path, "rb", buffering=0) as file:
            data = file.read()
    except IsADirectoryError:
        raise BadInput(f"{path}: a directory, not a file") from None
    except (OSError, ValueError) as error:
        raise BadInput(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return _plain_lines(_decode(path, data, encoding, remedy))


def as_it_looks(text: str) -> str:
    """One spelling for texts that look the same: composed accents, plain spaces, no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))
