"""Made-up bonds, small enough to work out by hand."""

from datetime import timedelta

from indexcalc.bonds.coupons import Coupons
from indexcalc.messages.codec import parse
from tests.support import book_of, day, engine

SELECT = ["SOLHBB", "SOLHBBPR", "SOLHCB", "SOLHCBPR", "SOLHSB", "SOLHSBPR"]
# February 2024 selects on the 20th for the 29th, and March on the 19th for the 28th.
START = "2024-01-31"


def bond(name, date=START, **terms):
    """By default it pays nothing, so that its dirty price is its clean one."""
    defaults = {
        "issuer": name,
        "sector": "corporate",
        "currency": "CAD",
        "coupon": 0,
        "issue_date": "2015-01-01",
        "maturity": "2028-06-01",
        "amount": 1e9,
        "rating_sp": "A",
    }
    return {"type": "bond", "instrument": name, "date": date} | defaults | terms


def coupons(**terms):
    return Coupons(parse(bond("A", **terms)))


def prices(name, bid=100, ask=None, since=START, until="2024-04-05", **measures):
    """An evaluation for every day. Of two for one day the later in a list wins."""
    days = (day(since) + timedelta(n) for n in range((day(until) - day(since)).days + 1))
    return [
        {"type": "evaluation", "instrument": name, "date": str(each), "bid": bid, "ask": ask or bid} | measures
        for each in days
        if each.weekday() < 5
    ]


def priced(name, bid=100, ask=None, **terms):
    return [bond(name, **terms), *prices(name, bid, ask)]


def fact(kind, name, date, **fields):
    return {"type": kind, "instrument": name, "date": date} | fields


def disruption(index, first, last):
    return {"type": "disruption", "index": index, "date": first, "until": last}


class Run:
    """One index over some messages, or lists of them."""

    def __init__(self, index, *items, through="2024-04-02", start=START, **keys):
        self.book = book_of(*(each for item in items for each in (item if isinstance(item, list) else [item])))
        self.engine = engine(index, start, **keys)
        self.days = {str(cursor.day): (cursor, out) for cursor, out in self.engine.run(self.book, day(through))}

    def __getitem__(self, when):
        return self.days[when][1]

    def level(self, when):
        """Unrounded."""
        return self.days[when][0].level if self[when].level else None

    def growth(self, before, when):
        return self.level(when) / self.level(before)

    def faces(self, when):
        return self.days[when][0].state.faces

    def held(self, when=START):
        return sorted(self.faces(when))

    def weights(self, when=START, of="members"):
        members = getattr(self.engine.method, of)(self.book, self.days[when][0].state, day(when))
        return {member.instrument: member.weight for member in members}

    def notices(self, when, kind):
        return [notice.details for notice in self[when].notices if notice.kind == kind]

    def alerts(self, when):
        return [(each["alert"], each.get("instrument")) for each in self.notices(when, "alert")]
