"""The file being read, and how to tell the user about it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from consumers.files.hints import Hints
from indexcalc.errors import BadInput


@dataclass(frozen=True)
class Source:
    path: Path
    hints: Hints
    on_warning: Callable[[str], None]
    on_refusal: Callable[[BadInput], None] | None

    def hint(self, name: str) -> str | None:
        return self.hints.value(name, self.path)

    def _placed(self, text: str, line: int | None) -> str:
        if not text.isprintable():
            text = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
        return f"{self.path}: {text}" if line is None else f"{self.path}, line {line}: {text}"

    def error(self, cause: str, line: int | None = None) -> BadInput:
        return BadInput(self._placed(cause, line))

    def warn(self, text: str, line: int | None = None) -> None:
        self.on_warning(self._placed(text, line))

    def refuse(self, cause: str, line: int, kind: type[BadInput] = BadInput) -> None:
        """Give up one row, or the whole file if nobody takes refusals."""
        error = kind(self._placed(cause, line))
        if self.on_refusal is None:
            raise error from None
        self.on_refusal(error)
