"""The table being read: what it is called, what came of it, and how to tell the user about it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from consumers.files.hints import Hints
from consumers.files.vocabulary import SUBJECT, fold
from indexcalc.errors import BadInput
from indexcalc.messages.codec import Message

CONTRACT = re.compile(r"([A-Z0-9]{1,12}?[FGHJKMNQUVXZ])((?:19|20)\d\d|\d\d?)(?: COMDTY)?", re.ASCII | re.IGNORECASE)
# Quandl puts the exchange first, as in CME-TYH2015.csv. A browser numbers a second download.
_NAMED_FILES = {
    "settlement": r"(?:[A-Z]+[-_])?([A-Z][A-Z0-9]{0,2}[FGHJKMNQUVXZ](?:19|20)?[0-9]{2})(?: ?\(\d+\))?",
    **dict.fromkeys(("close", "dividend", "split"), r"([A-Z]{1,5}(?:[-.][A-Z]{1,2})?)(?: ?\(\d+\))?"),
}


def is_contract(name: str) -> bool:
    """With its year in full, since NFLX34 is a share."""
    return bool((match := CONTRACT.fullmatch(name)) and len(match[2]) == 4)


@dataclass
class Source:
    path: Path  # for a sheet, or a file in an archive, the file's path and then its own name
    hints: Hints
    on_warning: Callable[[str], None]
    on_refusal: Callable[[BadInput], None] | None
    stems: tuple[str, ...] = ()  # its own name and those of what holds it, without extensions
    is_typed: bool = False  # its numbers were stored as numbers, so their points are decimal points
    top: int | None = None  # in a frame, which has rows instead of lines, the last line of its header
    layout: str = ""
    titles: list[str] = field(default_factory=list)
    uses: dict[int, str] = field(default_factory=dict)  # what each column that is read became
    flags_used: set[tuple[str, str]] = field(default_factory=set)  # those of --column
    currencies: dict[int, str] = field(default_factory=dict)  # by line, what a column of currencies says
    messages: list[Message] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # one for each message

    def hint(self, name: str) -> str | None:
        return self.hints.value(name, self.path)

    def place(self, line: int) -> str:
        return f"line {line}" if self.top is None else f"row {line - self.top}" if line > self.top else "header"

    def _placed(self, text: str, line: int | None) -> str:
        text = f"{self.path}: {text}" if line is None else f"{self.path}, {self.place(line)}: {text}"
        return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)

    def error(self, cause: str, line: int | None = None, kind: type[BadInput] = BadInput) -> BadInput:
        return kind(self._placed(cause, line))

    def warn(self, text: str, line: int | None = None) -> None:
        self.on_warning(self._placed(text, line))

    def refuse(self, cause: str, line: int, kind: type[BadInput] = BadInput) -> None:
        """Give up one row, or the whole file if nobody takes refusals."""
        if self.on_refusal is None:
            raise self.error(cause, line, kind) from None
        self.on_refusal(self.error(cause, line, kind))

    def in_name(self, kind: str) -> str | None:
        matches = (re.fullmatch(_NAMED_FILES[kind], stem) for stem in self.stems if kind in _NAMED_FILES)
        return next((match[1] for match in matches if match), None)

    def subject(self, kind: str, noted: str | None = None) -> str:
        """The instrument of a table that has no column for it. One name never goes to two files unasked, and a flag
        never silently overrules a file's name. `noted` is the name that a note above the table gives."""
        if own := self.hints.only_for("instrument", self.path):
            return own
        flag, named = self.hint("instrument"), self.in_name(kind)
        if flag and (kind not in ("close", "settlement") or (kind == "settlement" and not is_contract(named or ""))):
            named = None  # DIV.csv and SPLIT.csv are no tickers
        one_file = f"--instrument {self.path.name}=NAME"
        if named and (flag is None or flag.upper() == named or is_contract(flag) != is_contract(named)):
            return named
        if flag is None and noted:
            return noted
        if flag is None:
            raise self.error(f"the file does not name its {SUBJECT[kind]}; give --instrument NAME")
        if named:
            raise self.error(f"the file's name says {named} but --instrument says {flag}; give {one_file}")
        rival = next((other for other in self.hints.named if other != self.path), None)
        self.hints.named.append(self.path)
        if rival and not all(f"_{fold(flag)}_" in f"_{fold(file.name)}_" for file in (rival, self.path)):
            raise self.error(f"{rival} was read as {flag} too; name each: {one_file},{rival.name}=NAME")
        return flag
