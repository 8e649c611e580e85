"""The message fields, taken from the models, and the words that files use for them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import MISSING, fields
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, get_args, get_origin

from indexcalc.messages.codec import MODELS
from indexcalc.messages.codec import fields_of as fields_of

Kind = Literal["number", "date", "time", "boolean", "keyword", "text"]
_KINDS: dict[object, Kind] = {float: "number", int: "number", date: "date", datetime: "time", bool: "boolean"}

# Other headings for a field, the most trusted first. They count only if the field's own name is absent.
ALIASES = {
    "type": ("message_type",),
    "instrument": ("contract", "symbol", "ticker", "isin", "cusip", "sedol"),
    "pair": ("currency_pair",),
    "date": ("observation_date", "trade_date", "price_date", "ex_date", "ex_dividend_date"),
    "time": ("timestamp", "datetime"),
    "currency": ("ccy",),
    "bid": ("bid_price",),
    "ask": ("ask_price", "offer"),
    "yield": ("yield_to_maturity", "ytm", "yield_to_worst", "ytw"),
    "duration": ("modified_duration", "mod_duration"),
    "coupon": ("cpn", "coupon_rate"),
    "maturity": ("maturity_date",),
    "issuer": ("issuer_name",),
    "amount": ("amount_outstanding",),
    "cancelled": ("canceled",),
}
PERCENTAGES = frozenset({"percent", "yield", "coupon"})
MONEY = frozenset({"price", "bid", "ask", "amount", "market_cap", "adv", "stripped", "central_bank"})
_RESPELLED = {"nationalization": "nationalisation"}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """`Mod. Duration` as `mod_duration`."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None or origin is Literal:
        yield annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _leaves(argument)


@cache
def _annotations() -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {"cancelled": [bool]}
    for model in dict.fromkeys(MODELS.values()):
        for field in fields(model):
            found.setdefault(field.name.rstrip("_"), []).extend(_leaves(field.type))
    return found


@cache
def _keywords(name: str) -> dict[str, str]:
    words = {word: word for leaf in _annotations().get(name, ()) for word in get_args(leaf)}
    words |= {other: word for other, word in _RESPELLED.items() if word in words}
    return {fold(spelling).replace("_", ""): word for spelling, word in words.items()}


@cache
def kinds() -> dict[str, Kind]:
    """Every field of every message, and what it holds."""
    return {
        name: "keyword" if _keywords(name) else _KINDS.get(leaves[0], "text") for name, leaves in _annotations().items()
    }


def keyword(name: str, text: str) -> str:
    """The field's own spelling of a keyword, such as `fx_close` for `FX Close`; else the text."""
    if re.search(r"[^\w\s./-]", text):
        return text
    return _keywords(name).get(fold(text).replace("_", ""), text)


@cache
def required(kind: str) -> frozenset[str]:
    return frozenset(field.name for field in fields(MODELS[kind]) if field.default is MISSING) - {"type"}


def subject_field(kind: str) -> str | None:
    """The field that --instrument stands for."""
    return next((name for name in ("instrument", "pair", "series") if name in required(kind)), None)
