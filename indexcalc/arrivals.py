"""Adds facts to a book, and says which of them lose. A correction must not be passed over in silence."""

from collections.abc import Callable

from indexcalc.book import Book
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import values

_MOST_TOLD = 20


class Arrivals:
    def __init__(self, book: Book, warn: Callable[[str], None]) -> None:
        self._book, self._warn, self._lost = book, warn, 0

    def add(self, fact: Fact) -> bool:
        """As `Book.add`."""
        if self._book.add(fact):
            return True
        if (winner := self._book.version(fact)) is not None and winner != fact and values(winner) != values(fact):
            self._lost += 1
            if self._lost <= _MOST_TOLD:
                self._warn(f"{fact.label} is not used: {fact.why_it_loses(winner)}")
            elif self._lost == _MOST_TOLD + 1:
                self._warn("more versions lose to those before them")
        return False
