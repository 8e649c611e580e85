"""A seeded, simulated market, and a hostile order for its messages to arrive in."""

from datetime import date, timedelta
from functools import cache
from itertools import islice

from indexcalc.messages.codec import parse
from indexd.demo.market import weekdays
from tests.support import engine

# These days hold both futures rolls, a bond selection and rebalance, and the equity index's Selection Day.
DAYS = [str(day) for day in islice(weekdays(date(2025, 2, 18)), 12)]
END = DAYS[-1]
SHARES, BONDS = ("A", "B", "C"), ("X", "Y", "Z")


@cache
def engines():
    schedule = {"months": [2], "day": "third friday", "day_is": "selection", "lag": 3}
    return {
        "futures": [engine("CIBCCATB", DAYS[0]), engine("SOLUS10T2", DAYS[0])],
        "equity": [engine("SOLBKSEW", DAYS[0], schedule=schedule)],
        "bonds": [engine("SOLHBB", DAYS[0]), engine("SOLBCCTF", DAYS[0], base_date=DAYS[4])],
    }


def _daily(kind, names, day, random):
    return [
        {"type": kind, "instrument": name, "date": day, "price": round(random.uniform(97, 103), 2)} for name in names
    ]


def _futures(random):
    for day in DAYS:
        yield from _daily("settlement", ("TYH2025", "TYM2025", "CGBH2025", "CGBM2025"), day, random)
        yield {"type": "rate", "series": "SOFR", "date": day, "percent": round(random.uniform(3, 5), 2)}


def _equity(random):
    sizes = {"currency": "USD", "market_cap": 2e10, "adv": 2e7, "industry": "US Banks", "in_parent": True}
    for name in SHARES:
        yield {"type": "equity", "instrument": name, "date": DAYS[0], **sizes}
    for day in DAYS:
        yield from _daily("close", SHARES, day, random)
        yield {"type": "fx_close", "pair": "USDCAD", "date": day, "rate": round(random.uniform(1.3, 1.4), 4)}
        for hour in random.sample(range(15, 24), 2):
            time = f"{day}T{hour}:00:00+00:00"
            yield {"type": "trade", "instrument": random.choice(SHARES), "time": time, "price": 90 + hour}
    for kind, more in (("dividend", {"amount": 2}), ("split", {"ratio": 1.1}), ("merger", {})):
        yield {"type": kind, "instrument": random.choice(SHARES), "date": random.choice(DAYS), **more}


def _bonds(random):
    terms = {"sector": "corporate", "currency": "CAD", "issue_date": "2020-01-01", "amount": 1e9, "rating_sp": "A"}
    for n, name in enumerate(BONDS):
        own = {"issuer": name, "coupon": 3 + n, "maturity": f"203{n}-02-2{n + 4}"}
        yield {"type": "bond", "instrument": name, "date": DAYS[0], **own, **terms}
        for day in DAYS:
            bid = round(random.uniform(97, 103), 2)
            yield {"type": "evaluation", "instrument": name, "date": day, "bid": bid, "ask": bid + 0.25}
    yield {"type": "sinking", "instrument": random.choice(BONDS), "date": random.choice(DAYS), "fraction": 0.25}


def _committee(random, chosen):
    if random.random() < 0.5:
        first = random.randrange(1, len(DAYS) - 2)
        yield {"type": "disruption", "index": random.choice(chosen).id, "date": DAYS[first], "until": DAYS[first + 1]}
    if random.random() < 0.3:
        yield {
            "type": "holiday",
            "calendar": random.choice(chosen).definition.calendar,
            "date": random.choice(DAYS[1:]),
        }


def _versions(fact, random):
    """A fact that is wrong at first, or is withdrawn in the end, or never comes."""
    luck = random.random()
    if "date" not in fact or luck > (0.5 if fact["type"] in ("holiday", "disruption") else 0.1):
        return [fact]
    later = {"as_of": "2025-04-01T00:00:00Z"}
    if luck < 0.02:
        return []
    if luck < 0.04 or fact["type"] in ("holiday", "disruption"):
        return [fact, fact | later | {"cancelled": True}]
    wrong = {key: fact[key] * 0.9 for key in ("price", "rate", "percent", "amount", "bid") if key in fact}
    if luck < 0.07:  # with no `as_of` the last to arrive stands, whichever that is
        return [fact, fact | wrong] * 2
    return [fact | wrong, fact | later]


def scenario(random):
    """The indices, and their messages in order of arrival: reordered, duplicated, delayed and corrected."""
    kind = random.choice(["futures", "equity", "bonds"])
    chosen = engines()[kind]
    facts = [*{"futures": _futures, "equity": _equity, "bonds": _bonds}[kind](random), *_committee(random, chosen)]
    timed = []
    for message in (version for fact in facts for version in _versions(fact, random)):
        due = DAYS.index(message.get("date") or message["time"][:10])
        for _ in range(1 + (random.random() < 0.1)):
            is_late = random.random() < (0.6 if message["type"] in ("holiday", "disruption") else 0.08)
            timed.append((due + random.uniform(0, 12 if is_late else 0.9), message))
    for number, day in enumerate(DAYS):
        morning_after = date.fromisoformat(day) + timedelta(days=1)
        timed.append((number + 0.95, {"type": "clock", "time": f"{morning_after}T00:00:00Z"}))
    messages = [message for _, message in sorted(timed, key=lambda pair: pair[0])]
    return chosen, messages, [parse(message) for message in messages]
