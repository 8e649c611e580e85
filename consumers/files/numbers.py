"""Numbers as people write them."""

import re
from collections.abc import Collection
from fractions import Fraction
from itertools import filterfalse

from consumers.files.vocabulary import MONEY, PERCENTAGES

is_plain = re.compile(r"-?[0-9]+(?:\.[0-9]+)?").fullmatch
_point_may_group = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}").fullmatch

_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: 0x2D, 0x2019: 0x27}
_MONEY = r"(?:US|CA|C)?\$|[€£¥]|USD|CAD|EUR|GBP"
_PARTS = re.compile(
    rf"(?P<sign>[+-]?)(?P<before>{_MONEY})? ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9., ']{0,60}[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]{1,3})?"
    rf" ?(?P<after>%|{_MONEY})?"
)
_RATIO = re.compile(r"([0-9.,]{1,20}) ?(?:[:/]|-?(?:for|to)-?) ?([0-9.,]{1,20})", re.IGNORECASE)
is_in_32nds = re.compile(
    r"(\d{2,3})(?:[-'\u2019:^]([0-2]\d|3[01])(?:'?(\d)|(\.\d+)| ?(\+|[¼½¾]| [1-7]/[248]))?s?| (\d\d?(?:\.\d+)?)/32)",
    re.ASCII,
).fullmatch
_PART_OF_32ND = {"+": "1/2", "¼": "1/4", "½": "1/2", "¾": "3/4"}


def _digits(mark: str, group: str) -> re.Pattern[str]:
    # One apostrophe alone is not a thousands separator: 129'160 is a price in 32nds.
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?: [0-9]{{3}})+"
        rf"|(?:'[0-9]{{3}}){{2,}}|'[0-9]{{3}}(?=[{mark}][0-9]{{2}}))"
    )
    return re.compile(rf"(?:(?P<whole>[0-9]*)|(?P<grouped>{grouped}))(?:[{mark}](?P<fraction>[0-9]*))?")


_DIGITS = {"point": _digits(".", ","), "comma": _digits(",", ".")}


def _read(text: str, mark: str) -> tuple[str, str] | None:
    """The number as a decimal string, and its unit."""
    parts = _PARTS.fullmatch(text if text.isascii() else text.translate(_ASCII))
    digits = _DIGITS[mark].fullmatch(parts["digits"]) if parts else None
    if not parts or not digits or (digits["grouped"] and parts["exponent"]):
        return None
    if (parts["sign"] and parts["late_sign"]) or (parts["before"] and parts["after"]):
        return None
    whole = re.sub(r"\D", "", digits["grouped"]) if digits["grouped"] else digits["whole"] or "0"
    fraction = f".{digits['fraction']}" if digits["fraction"] else ""
    number = f"{parts['sign']}{parts['late_sign']}{whole}{fraction}{parts['exponent'] or ''}"
    return number, parts["before"] or parts["after"] or ""


def is_number(text: str) -> bool:
    return any(_read(text, mark) for mark in _DIGITS)


def _unit_fits(unit: str, field: str) -> bool:
    """A price is in its instrument's currency. Elsewhere a currency that is dropped could change the sum."""
    if unit == "%":
        return field in PERCENTAGES
    if unit == "$":
        return field in MONEY or field == "rate"
    return field in ("price", "bid", "ask", "rate") or (unit in ("USD", "US$") and field in ("market_cap", "adv"))


def read(text: str, field: str, mark: str) -> str:
    """The decimal string that the message takes."""
    if field == "ratio" and (ratio := _RATIO.fullmatch(text)):
        new, old = (float(read(side, "", mark)) for side in ratio.groups())
        return repr(new / old) if old else "inf"
    reading = _read(text, mark)
    if reading is None:
        raise ValueError(f"is not a number with a decimal {mark}" if is_number(text) else "is not a number")
    number, unit = reading
    if unit == "%" and field in ("fraction", "weight") and "e" not in number.lower():
        return f"{number}e-2"
    if unit and not _unit_fits(unit, field):
        raise ValueError(f"has the unit {unit}, which this field does not take")
    return number


def from_32nds(text: str, kind: str) -> str:
    """A third digit counts eighths of a 32nd for a bond. For a future it is the first decimal of that part."""
    match = None if kind == "close" else is_in_32nds(text)
    eighths = ("01235678" if kind in ("settlement", "trade") else "01234567").find(match[3] or "0") if match else -1
    if match is None or eighths < 0:
        return text
    part = Fraction(_PART_OF_32ND.get(match[5], match[5] or match[4] or 0)) + Fraction(eighths, 8)
    return f"{float(int(match[1]) + (Fraction(match[2] or match[6]) + part) / 32):.10f}"


def survey(cells: Collection[str]) -> dict[str, set[str]]:
    """The cells that only one decimal mark can read, by mark, and those that leave it "open"."""
    others, doubtful = set(filterfalse(is_plain, cells)), set(filter(_point_may_group, cells))
    found = {"comma": set(), "point": {cell for cell in cells if "." in cell} - others - doubtful, "open": doubtful}
    for cell in others:
        point, comma = (_read(ratio[1] if (ratio := _RATIO.fullmatch(cell)) else cell, mark) for mark in _DIGITS)
        if point != comma:
            found["open" if point and comma else "point" if point else "comma"].add(cell)
    return found
