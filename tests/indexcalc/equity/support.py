"""A small index of simulated shares in one currency, on a calendar with no closed days."""

from indexcalc import catalog
from indexcalc.changes import Changes
from indexcalc.messages.codec import parse
from tests.equities import action
from tests.support import book_of, day

PLAIN = {
    "id": "T",
    "name": "Test",
    "method": "equity",
    "currency": "USD",
    "price_currency": "USD",
    "returns": "gross",
    "calendar": "DAILY",
    "start": "2024-07-01",
    "decimals": 4,
    "timezone": "America/New_York",
    "fixing": "16:30",
    "selection": {"universe": ["A", "B"]},
}
# It selects on Wednesday the 3rd, and rebalances on the 5th.
MONTHLY = {"day": "first wednesday", "day_is": "selection", "lag": 2}


def july(number):
    return f"2024-07-{number:02}"


def prices(name, *values, first=1):
    """One for each day of July from `first`; None leaves a day out."""
    return [action("close", name, july(n), price=value) for n, value in enumerate(values, first) if value]


def event(kind, name, number, **fields):
    return action(kind, name, july(number), **fields)


def decided(kind, name, number, **fields):
    return event(kind, name, number, index="T", **fields)


def renamed(name, new, number):
    return event("rename", name, number, new_instrument=new)


class Run:
    """The index through a day of July. Each day is stepped from a snapshot, as after a restart."""

    def __init__(self, through, *messages, **keys):
        self.engine = engine = catalog.engine_for(catalog.validate(PLAIN | keys))
        self.book = book_of(*(each for part in messages for each in (part if isinstance(part, list) else [part])))
        self.cursors, self.outcomes, cursor = {}, {}, engine.origin()
        while engine.next_day(self.book, cursor) <= day(july(through)):
            cursor, outcome = engine.step(self.book, engine.thaw(engine.freeze(cursor)))
            self.cursors[cursor.day.day], self.outcomes[cursor.day.day] = cursor, outcome
        self.levels = [outcome.level and float(outcome.level) for outcome in self.outcomes.values()]
        self.stale = [number for number, outcome in self.outcomes.items() if outcome.status == "stale"]
        self.notices = [notice for outcome in self.outcomes.values() for notice in outcome.notices]
        self.alerts = [notice.details["alert"] for notice in self.notices if notice.kind == "alert"]
        self.said = " | ".join(notice.text for notice in self.notices)

    def members(self, number, column=None):
        cursor = self.cursors[number]
        members = self.engine.method.members(self.book, cursor.state, cursor.day)
        return {each.instrument: each.details[column] if column else round(each.weight, 6) for each in members}

    def basket(self, number):
        return self.engine.method.basket(self.book, self.cursors[number - 1].state, day(july(number)))

    def opening(self, number, **trades):
        """The level of a tick on that day, after these trades."""
        basket = self.basket(number)
        held = zip(basket.units, basket.lines, strict=True)
        return round(sum(units * trades.get(line.instrument, line.price) for units, line in held), 4)

    def reruns_for(self, message):
        return self.engine.first_cause(self.book, Changes([parse(message)]), day(july(31))) is not None
