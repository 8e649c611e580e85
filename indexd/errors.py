"""What the Python interface raises besides `BadInput`, and what it warns with."""

from collections.abc import Iterable

from indexcalc.errors import Error
from indexd.rows import Close, Rows


class CannotGoOn(Error):
    """An index lacks a fact, which the text names. `closes` holds the levels that could be calculated."""

    def __init__(self, text: str, closes: Iterable[Close] = ()) -> None:
        super().__init__(text)
        self.closes = Rows(Close, closes)


class Unreachable(Error, ConnectionError):
    """Redis, a broker or the HTTP port does not answer."""


class InputWarning(UserWarning):
    """What the commands write on standard error: an alert, a doubt about a file, or a gap in a subscription."""
