"""From the text of one cell to what its field takes."""

import re
from collections.abc import Set
from dataclasses import dataclass
from itertools import filterfalse

from consumers.files import dates, numbers
from consumers.files.text import as_it_looks
from consumers.files.vocabulary import keyword, kinds
from indexcalc.fx import MINOR_UNITS

_NO_VALUE = frozenset({"", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nd", "null", "none"})
# Vendors mark a day without a price so too. In a file of messages it is a formula that failed.
_NO_QUOTE = _NO_VALUE | {"nan", "#n/a", "#n/a n/a", "bank holiday"}
_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "ja", "vrai", "oui"), "true")
_BOOLEANS |= dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "nein", "faux", "non"), "false")
_PAIR = re.compile(r"([A-Za-z]{3})[-/_. ]?([A-Za-z]{3})")


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that could not be read. No field takes it, so it spoils any message that has it."""

    cause: str


def tidy(text: str) -> str:
    """Without outer spaces, or the `="007"` that keeps a spreadsheet from dropping zeros."""
    text = as_it_looks(text).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def has_no_quote(text: str) -> bool:
    return tidy(text).lower() in _NO_QUOTE


def currency(text: str) -> str:
    """In capitals, unless a small letter is what tells pence from pounds."""
    return text if text in MINOR_UNITS else text.upper()


def pair(text: str) -> str:
    match = _PAIR.fullmatch(text)
    return currency(match[1]) + currency(match[2]) if match else text


@dataclass(frozen=True)
class Spelling:
    """How one file writes its dates and numbers."""

    order: str
    mark: str | None  # None if every number is plain already

    def changes(self, field: str, texts: Set[str]) -> dict[str, str | Unreadable]:
        """What to put for each text that the field does not take as it is. "" is an absent field."""
        kind = kinds()[field]
        is_ready = {"date": dates.is_iso, "time": dates.is_iso_time}.get(kind)
        if kind == "number" and self.mark == "point":
            is_ready = numbers.is_plain
        changes: dict[str, str | Unreadable] = {}
        for text in filterfalse(is_ready, texts) if is_ready else texts:
            try:
                value = self._read(field, tidy(text))
            except ValueError as error:
                changes[text] = Unreadable(f"{field}: {text.strip()!r:.60} {error}")
            else:
                if value != text:
                    changes[text] = value
        return changes

    def _read(self, field: str, text: str) -> str:
        kind = kinds()[field]
        if kind == "text":
            if field in ("currency", "calendar"):
                return currency(text) if field == "currency" else text.upper()
            return pair(text) if field == "pair" else text
        if text.lower() in _NO_VALUE:
            return ""
        if kind == "number":
            return numbers.read(text, field, self.mark or "point")
        if kind == "date":
            return dates.read_date(text, field, self.order)
        if kind == "time":
            return dates.read_time(text, self.order)
        if kind == "boolean":
            if text.lower() not in _BOOLEANS:
                raise ValueError("is not true or false")
            return _BOOLEANS[text.lower()]
        if field == "features":
            whole = [keyword(field, part.strip()) for part in re.split(r"[,;|]", text)]
            return " ".join(keyword(field, word) for part in whole for word in part.split())
        return keyword(field, text)
