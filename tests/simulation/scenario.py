"""A hostile order for a drawn market's messages to arrive in: late, repeated, wrong at first, or withdrawn."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from indexcalc.definition import instant
from tests.simulation.definitions import some
from tests.simulation.markets import draw
from tests.simulation.operator import REASON

_DAY = 86_400
_PRICES = ("settlement", "close", "evaluation", "fx_close", "rate")
# Days, indices and instruments. Most faults need little, and a small world costs a third of a middling one.
_SIZES = [(7, 1, 3)] * 80 + [(14, 2, 4)] * 19 + [(75, 1, 3)]
_LATER = {"as_of": "2030-01-01T00:00:00Z"}


class Scenario(NamedTuple):
    definitions: list
    messages: list[dict]  # in order of arrival
    end: float  # the time of the last `clock`
    settings: dict
    is_foreseeable: bool  # whether the facts in force follow from the messages alone, and not from when they came


def _versions(fact, random):
    """A fact that is wrong at first, or is withdrawn in the end."""
    luck = random.random() * (10 if fact["type"] in _PRICES else 3)
    if "date" not in fact or luck > 0.6:
        return [fact]
    wrong = {key: fact[key] * 0.9 for key in ("price", "rate", "percent", "amount", "bid", "ratio") if key in fact}
    if luck < 0.2 or not wrong:
        return [fact, fact | _LATER | {"cancelled": True}]
    if luck < 0.4:  # with no `as_of` the last to arrive stands, whichever that is
        return [fact, fact | wrong] * 2
    return [fact | wrong, fact | _LATER]


def _misprints(tick, random):
    """What may follow a tick, each with the time when it arrives: a wild one, or one that is cancelled."""
    moment, field = datetime.fromisoformat(tick["time"]).timestamp(), "price" if "price" in tick else "rate"
    timed, luck = [(moment, tick)], random.random()
    after = tick | {"time": _time(moment + 1)}
    if luck < 0.4:
        return [*timed, (moment + 1, after | {field: tick[field] * random.choice([1e-5, 1e5])})]
    if field == "price":
        after["price"] += 1
        cancelled = (after if luck < 0.8 else tick) | {"cancelled": True}
        timed += [(moment + 1, after), (moment + random.choice([-1, 2, 3600, 3 * _DAY]), cancelled)]
    return timed


def _fixing(definition, day):
    """Even after the index's last day."""
    version = definition.on(day)
    return instant(day, version.fixing, version.timezone)


def _arrival(message, definition, random, punctuality):
    """Most messages come before the fixing of their day. Others come inside its grace, or days later."""
    if "time" in message:
        due = datetime.fromisoformat(message["time"]).timestamp()
    else:
        due = _fixing(definition, date.fromisoformat(message["date"])) - 60
    luck = random.random() / (1 - punctuality) / (1 if message["type"] in _PRICES else 2)
    if luck < 0.5:
        return due + 62 + random.random() * 60 * definition.grace_minutes
    return due + random.uniform(0, random.choice([3, 10, 70]) * _DAY) if luck < 1 else due


def _time(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


def clock(moment, beats=False):
    return {"type": "clock", "time": _time(moment), "ticks": beats}


def _leap(moment, random):
    """A mistyped date moves the clock far ahead, and somebody sets it back."""
    rewind = {"type": "rewind", "time": _time(moment), "by": "feed handler", "reason": REASON}
    return [(moment, clock(moment + random.choice([2, 20]) * _DAY)), (moment + random.random() * _DAY, rewind)]


def scenario(random):
    days, definitions, facts = draw(random, None, *random.choice(_SIZES))
    # In a punctual world a fault is not healed by the rerun that the next late fact would cause.
    punctuality, timed = random.choice([0.85, 0.95, 0.99]), []
    for fact in facts:
        if "time" in fact and random.random() < 0.3:
            timed += _misprints(fact, random)
            continue
        for message in _versions(fact, random) if random.random() > punctuality**8 else [fact]:
            for _ in range(1 + (random.random() < 0.03)):
                timed.append((_arrival(message, random.choice(definitions), random, punctuality), message))
    moments = {_fixing(each, day) + 1 for each in definitions for day in days if random.random() < 0.4}
    moments |= {each.fixing_time(each.base_date) + 1 for each in definitions if each.base_date}
    end = max(_fixing(each, days[-1] + timedelta(1)) for each in definitions) + 2
    trades = [moment for moment, message in timed if "time" in message and moment < end - 1]
    timed += [(moment + 1, clock(moment + 1, True)) for moment in trades if random.random() < 0.3]
    timed += [(moment, clock(moment, random.random() < 0.15)) for moment in (*sorted(moments), end)]
    if leaps := bool(moments) and random.random() < 0.06:
        timed += _leap(random.choice(sorted(moments)), random)
    timed.sort(key=lambda pair: pair[0])
    # Prices here take no notice of actions. Only a wide screen passes them whichever of the two comes first.
    settings = {"max_tick_factor": random.choice([3, 3000, 3000]), **some(random, 0.3, approve_after_days=[0, 2])}
    is_foreseeable = settings == {"max_tick_factor": 3000} and not leaps
    return Scenario(definitions, [message for _, message in timed], end, settings, is_foreseeable)
