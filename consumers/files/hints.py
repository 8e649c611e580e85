"""What the user says about files that do not say it themselves."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from consumers.files.vocabulary import fold, keyword
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS

_CHOICES = {"type": tuple(MODELS), "date_order": ("dmy", "mdy"), "decimal": ("point", "comma")}
# A name may hold "=" (CAD=X), so only a file name with its extension starts a FILE=VALUE pair.
_FOR_ONE_FILE = re.compile(r"\s*(.+?\.[A-Za-z]{3,6})=(.+)")


def _by_file(text: str) -> dict[str, str]:
    """Each value by its file. The key "" holds the value for all other files."""
    if not _FOR_ONE_FILE.match(text):
        return {"": text.strip()}
    matches = [(part, _FOR_ONE_FILE.fullmatch(part)) for part in text.split(",")]
    return {match[1] if match else "": (match[2] if match else part).strip() for part, match in matches}


@dataclass(frozen=True)
class Hints:
    """The flags of one command. Each is one value for all its files, or `FILE=VALUE,FILE=VALUE`."""

    type: str | None = None
    instrument: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    _named: list[Path] = field(default_factory=list, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            for value in _by_file(getattr(self, name) or "").values():
                if value and keyword(name, value).lower() not in choices:
                    flag = "--" + name.replace("_", "-")
                    raise BadInput(f"{flag}: should be one of {', '.join(choices)} (got {value!r:.60})")

    def only_for(self, name: str, path: Path) -> str | None:
        """The value given as FILE=VALUE for this file."""
        for file, value in _by_file(getattr(self, name) or "").items():
            parts = Path(file).parts
            if parts and path.absolute().parts[-len(parts) :] == parts:
                return value
        return None

    def value(self, name: str, path: Path) -> str | None:
        value = self.only_for(name, path) or _by_file(getattr(self, name) or "").get("")
        return keyword(name, value).lower() if value and name in _CHOICES else value or None

    def rival_for(self, instrument: str, path: Path) -> Path | None:
        """Another file that took the same --instrument, unless both have it in their names."""
        rival = next((other for other in self._named if other != path), None)
        self._named.append(path)
        if rival and all(f"_{fold(instrument)}_" in f"_{fold(file.stem)}_" for file in (rival, path)):
            return None
        return rival
