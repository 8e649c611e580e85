"""Numbers as people write them, and which decimal mark a file uses."""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import filterfalse

from consumers.files.doubt import Doubt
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
    reading = _read(text, mark)
    if reading is None:
        raise ValueError(f"is not a number with a decimal {mark}" if is_number(text) else "is not a number")
    number, unit = reading
    if unit == "%" and field in ("fraction", "weight") and "e" not in number.lower():
        return f"{number}e-2"
    if unit and not _unit_fits(unit, field):
        raise ValueError(f"has the unit {unit}, which this field does not take")
    return number


def _survey(cells: Collection[str]) -> tuple[dict[str, set[str]], set[str]]:
    """The cells that only one decimal mark can read, by mark, and those that the two read differently."""
    others = set(filterfalse(is_plain, cells))
    doubtful = set(filter(_point_may_group, cells))
    proof = {"point": {cell for cell in cells if "." in cell} - others - doubtful, "comma": set()}
    for cell in others:
        point, comma = _read(cell, "point"), _read(cell, "comma")
        if point and comma and point != comma:
            doubtful.add(cell)
        elif point != comma:
            proof["point" if point else "comma"].add(cell)
    return {mark: shown for mark, shown in proof.items() if shown}, doubtful


def decimal_mark(
    cells: Collection[str], spare: Callable[[], Iterable[str]], hint: str | None, *, points_are_decimal: bool
) -> str:
    """The mark that the numbers prove; else the one that the unread columns prove; else the hint."""
    proof, doubtful = _survey(cells)
    if not proof and doubtful:
        if points_are_decimal and not any("," in cell for cell in doubtful):
            return "point"
        proof = _survey(set(spare()))[0]
        proof = proof if len(proof) == 1 else {}
    if len(proof) == 1:
        return next(iter(proof))
    if hint or not (proof or doubtful):
        return hint or "point"
    remedy = "give --decimal point or --decimal comma"
    if proof:
        raise Doubt(f"has a decimal comma, but {{}} has a decimal point; {remedy}", proof["comma"], proof["point"])
    raise Doubt(f"could have a decimal mark or a thousands separator; {remedy}", doubtful)
