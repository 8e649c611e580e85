"""The simulation can find only what it draws. A new definition key, message or field fails here until it is drawn."""

import dataclasses
from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random
from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel

from indexcalc import catalog
from indexcalc.errors import Waiting
from indexcalc.messages.codec import MODELS, parse
from indexd.sources import book_of
from tests.simulation.markets import draw

# The daemon derives the first two from ticks, and the simulation itself sends clocks, orders and versions.
NOT_OF_THE_MARKET = {"last_trade", "last_fx", "clock", "approval", "refusal", "acknowledgement", "restate", "rewind"}
OF_EVERY_FACT = {"id", "as_of", "by", "reason", "cancelled"}


@cache
def drawn(seed):
    return draw(Random(seed))


def _inside(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _inside(argument)


def _possible(model, path):
    """Each key, and each word that it may have for a value."""
    for key, field in model.model_fields.items():
        yield f"{path}.{key}"
        for each in _inside(field.annotation):
            if get_origin(each) is Literal:
                yield from (f"{path}.{key} = {word}" for word in get_args(each))
            elif isinstance(each, type) and issubclass(each, BaseModel):
                yield from _possible(each, f"{path}.{key}")


def _given(value, path):
    if isinstance(value, BaseModel):
        for key in value.model_fields_set:
            yield f"{path}.{key}"
            yield from _given(getattr(value, key), f"{path}.{key}")
    elif isinstance(value, tuple):
        for each in value:
            yield from _given(each, path)
    else:
        yield f"{path} = {value}"


def test_every_key_of_every_method_is_drawn():
    possible = {key for name in catalog._METHODS for key in _possible(catalog._method(name).definition_type, name)}
    definitions = [each for seed in range(400) for each in drawn(seed).definitions]
    given = {key for each in definitions for key in _given(each, each.method)}
    refused = {key for key in possible if key.startswith(("bond.ticks", "bond.price_decimals"))}
    assert sorted(possible - given - refused) == [], "draw these in tests/simulation/definitions.py"


def test_every_field_of_every_message_is_drawn():
    possible = {
        (kind, field.name.rstrip("_"))
        for kind, model in MODELS.items()
        for field in dataclasses.fields(model)
        if kind not in NOT_OF_THE_MARKET and field.name not in OF_EVERY_FACT
    }
    given = {(message["type"], key) for seed in range(400) for message in drawn(seed).messages for key in message}
    assert sorted(possible - given) == [], "draw these in tests/simulation/markets.py"


@pytest.mark.parametrize("method", ["futures", "equity", "bond"])
def test_drawn_indices_run_and_can_be_looked_into(method):
    seen = Counter()
    for seed in range(60):
        days, definitions, messages = draw(Random(seed), [method])
        book = book_of([parse(message) for message in messages], definitions)
        for engine in map(catalog.engine_for, definitions):
            with suppress(Waiting):
                for cursor, outcome in engine.run(book, days[-1]):
                    seen.update(notice.kind for notice in outcome.notices)
                    assert engine.thaw(engine.freeze(cursor)) == cursor
                    if outcome.level is not None:
                        assert outcome.workings()
                        _look_into(engine, book, cursor)
                seen["finished"] += 1
    assert seen["finished"] > 80, "most of the 120 should have the facts that they need"
    assert min(seen[kind] for kind in ("roll" if method == "futures" else "rebalance", "adjustment", "alert")) > 10


def _look_into(engine, book, cursor):
    """What `members`, the end-of-day files and the ticks ask of a method."""
    method = engine.method
    with suppress(Waiting):
        for listing in (method.members, method.members_at_open, method.coming):
            weights = [member.weight for member in listing(book, cursor.state, cursor.day)]
            assert not any(weights) or sum(weights) == pytest.approx(1)
        if engine.definition.ticks:
            basket = method.basket(book, cursor.state, engine.next_day(book, cursor))
            assert len(basket.lines) == len(basket.units)
