"""How the work behind a command tells its user of things. A terminal prints them; Python warns or raises."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from indexcalc.errors import BadBond, BadInput
from indexd.errors import InputWarning


class Reporter:
    """For callers in Python."""

    def warn(self, text: str) -> None:
        warnings.warn(text, InputWarning, stacklevel=2)

    def refuse(self, error: BadInput) -> None:
        """A row cannot be read. One bad bond is only named, as the others go on without it."""
        if not isinstance(error, BadBond):
            raise error
        self.warn(f"left out: {error}")

    def progress(self, title: str, total: int | None) -> AbstractContextManager[Callable[[int], None]]:
        """Call the result with each amount done."""
        return nullcontext(lambda done: None)
