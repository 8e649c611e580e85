"""The files of one index for one day: what they hold, and how they are written."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.definition import Definition
from indexcalc.errors import Waiting
from indexcalc.messages.codec import plain
from indexcalc.method import Member, Method
from indexcalc.names import Names
from publishers.atomic import replacing
from publishers.tables import cells, member_table

LEVELS, CLOSING, OPENING, COMING, ACTIONS = "levels.csv", "closing.csv", "opening.csv", "coming.csv", "actions.csv"
LOOK_AHEAD = 30 * DAY
_ACTION_COLUMNS = (
    *("date", "type", "instrument", "id"),
    *("amount", "currency", "ratio", "price", "fraction", "new_instrument", "mandatory", "text", "special"),
)


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *map(cells, rows)])
    return text.getvalue().encode()


def level_file(
    definition: Definition, day: date, level: str, status: str, revision: int, details: Mapping[str, Any] = {}
) -> dict[str, bytes]:
    details = {key: " ".join(each) if isinstance(each, list) else each for key, each in details.items()}
    row = (day, definition.id, None if status == "withdrawn" else level, status, revision, definition.currency)
    header = ("date", "index", "level", "status", "revision", "currency", *details)
    return {LEVELS: _csv(header, [(*row, *details.values())])}


def basket_files(method: Method[Any, Any], book: Book, state: Any, day: date) -> dict[str, bytes]:
    """A file that needs a fact which has not arrived is left out."""
    baskets: dict[str, list[Member]] = {}
    for name, members in ((CLOSING, method.members), (OPENING, method.members_at_open), (COMING, method.coming)):
        with suppress(Waiting):
            if name == CLOSING or method.calendar(book).shift(day, 1) <= method.definition.last_day:
                baskets[name] = members(book, state, day)
    files = {name: _csv(*member_table(basket)) for name, basket in baskets.items() if basket or name != COMING}
    with suppress(Waiting):
        held = {member.instrument for name in (CLOSING, COMING) for member in baskets.get(name, ())}
        if opening := [member.instrument for member in baskets.get(OPENING, ())]:  # they have the next day's names
            held.update(Names.of(book).all_on(day, opening, method.calendar(book).shift(day, 1)))
        events = _upcoming(method, book, held, day)
        files[ACTIONS] = _csv(_ACTION_COLUMNS, ([each.get(column) for column in _ACTION_COLUMNS] for each in events))
    return files


def _upcoming(method: Method[Any, Any], book: Book, held: set[str], day: date) -> list[Mapping[str, Any]]:
    through = min(day + LOOK_AHEAD, method.definition.last_day)
    names = Names.of(book)
    events = [plain(action) for action in book.actions_between(day, through) if names.concerns(action, held, day)]
    events += [
        {"date": str(each.date), "type": each.event, "text": each.text} for each in method.planned(book, day, through)
    ]
    return sorted(events, key=lambda event: event["date"])


def write_day(directory: Path, files: Mapping[str, bytes]) -> list[str]:
    """Make the directory hold these files and no others of ours, the level last. Returns the names that changed."""
    directory.mkdir(parents=True, exist_ok=True)
    for draft in directory.glob(".*.csv.*.part"):  # left by a crash
        draft.unlink(missing_ok=True)
    changed = []
    for name in (CLOSING, OPENING, COMING, ACTIONS, LEVELS):
        path, content = directory / name, files.get(name)
        if content == (path.read_bytes() if path.exists() else None):
            continue
        if content is None:
            path.unlink()
        else:
            with replacing(path) as file:
                file.write(content)
        changed.append(name)
    return changed
