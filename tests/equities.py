"""Simulated shares for tests of the equity method."""

from datetime import timedelta

from tests.support import day

SIZES = {"currency": "USD", "market_cap": 2e10, "adv": 2e7, "industry": "US Banks", "in_parent": True}


def share(name, when="2024-01-01", **changes):
    return {"type": "equity", "instrument": name, "date": when, **SIZES, **changes}


def closes(name, first, *prices):
    """One for each calendar day; None leaves a day out."""
    dated = ((str(day(first) + timedelta(n)), price) for n, price in enumerate(prices))
    return [{"type": "close", "instrument": name, "date": when, "price": price} for when, price in dated if price]


def fx(first, *rates, pair="USDCAD"):
    return [
        {"type": "fx_close", "pair": pair, "date": str(day(first) + timedelta(n)), "rate": rate}
        for n, rate in enumerate(rates)
    ]


def action(kind, name, when, **fields):
    return {"type": kind, "instrument": name, "date": when, **fields}


def decision(kind, name, when, **fields):
    return action(kind, name, when, index="SOLBKSEW", **fields)


def trade(name, time, price):
    return {"type": "trade", "instrument": name, "time": time, "price": price}


def clock(time):
    return {"type": "clock", "time": time}
