"""What the user says about files that do not say it themselves."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from consumers.files.vocabulary import ROLES, fold, keyword
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS

_CHOICES = {
    "type": tuple(MODELS),
    "date_order": ("dmy", "mdy"),
    "decimal": ("point", "comma"),
    "adjusted": ("no", "splits", "all"),
}
# A name may hold "=" (CAD=X), so only a file name with its extension starts a FILE=VALUE pair.
_FOR_ONE_FILE = re.compile(r"\s*([^=]+?\.(?:[A-Za-z]{3,7}|gz|xz|bz2)(?:/[^=]+)?)=(.+)")


def _by_file(text: str) -> dict[str, str]:
    """Each value by its file. The key "" holds the value for all other files."""
    parts = text.split(",") if _FOR_ONE_FILE.match(text) else [text]
    matches = zip(parts, map(_FOR_ONE_FILE.fullmatch, parts), strict=True)
    return {match[1] if match else "": (match[2] if match else part).strip() for part, match in matches}


def _names(file: str, path: Path) -> bool:
    """Whether FILE is this file, or the archive or workbook that holds it."""
    parts = Path(file).parts
    return bool(parts) and any(each.parts[-len(parts) :] == parts for each in (path.absolute(), *path.parents))


@dataclass
class Hints:
    """The flags of one command. Each is one value for all its files, or `FILE=VALUE,FILE=VALUE`."""

    type: str | None = None
    instrument: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    adjusted: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    column: Sequence[str] | Mapping[str, str] | None = None
    named: list[Path] = field(default_factory=list, init=False)  # the files that took a plain --instrument

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            for value in _by_file(getattr(self, name) or "").values():
                if value and keyword(name, value).lower() not in choices:
                    flag = "--" + name.replace("_", "-")
                    raise BadInput(f"{flag}: should be one of {', '.join(choices)} (got {value!r:.60})")
        for zone in filter(None, _by_file(self.timezone or "").values()):
            try:
                ZoneInfo(zone)
            except (KeyError, ValueError, OSError):
                raise BadInput(f"--timezone: should be a zone such as America/New_York (got {zone!r:.60})") from None
        given = [self.column] if isinstance(self.column, str) else self.column or ()
        texts = map("=".join, given.items()) if isinstance(given, Mapping) else given
        self.columns: list[tuple[str, str, str]] = []  # the file, the role and the heading
        for file, value in (pair for text in texts for pair in _by_file(text).items()):
            role, _, heading = value.partition("=")
            if fold(role) not in (*ROLES, "ignore") or not heading.strip():
                raise BadInput(f"--column: should be FIELD=HEADING, such as price=Last (got {value!r:.60})")
            self.columns.append((file, fold(role), heading.strip()))

    def only_for(self, name: str, path: Path) -> str | None:
        """The value given as FILE=VALUE for this file."""
        return next((value for file, value in _by_file(getattr(self, name) or "").items() if _names(file, path)), None)

    def value(self, name: str, path: Path) -> str | None:
        value = self.only_for(name, path) or _by_file(getattr(self, name) or "").get("")
        return keyword(name, value).lower() if value and name in _CHOICES else value or None

    def columns_for(self, path: Path) -> list[tuple[str, str]]:
        return [
            (role, heading)
            for file, role, heading in sorted(self.columns, key=lambda each: each[0])
            if not file or _names(file, path)
        ]
