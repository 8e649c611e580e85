"""From bytes to validated messages and back."""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from typing import Any, Literal, NamedTuple, get_args

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from indexcalc import limits
from indexcalc.errors import BadBond, BadInput
from indexcalc.messages import actions, bond, control, market, orders
from indexcalc.messages.base import Fact, Subject, message
from indexcalc.messages.fields import PATTERNS_IN_WORDS, IndexId, Name
from indexcalc.messages.spelling import near_misses

Message = Fact | market.Trade | market.Fx | control.Clock | orders.Order

MODELS_BY_TOPIC: dict[str, tuple[type[Message], ...]] = {
    "market.settlements": (market.Settlement,),
    "market.quotes": (market.Trade, market.Close, market.TickClose),
    "market.evaluations": (market.Evaluation,),
    "market.fx": (market.Fx, market.FxClose),
    "market.rates": (market.Rate,),
    "market.reference": (market.Equity, bond.Bond),
    "market.actions": (
        actions.Dividend,
        actions.Split,
        actions.CapitalIncrease,
        actions.SpinOff,
        actions.Rename,
        actions.Extraordinary,
        actions.Redemption,
        actions.Sinking,
        actions.CreditEvent,
        actions.Exchange,
        actions.DistressedExchange,
        actions.Funge,
    ),
    "index.control": (
        control.Disruption,
        control.Composition,
        control.Substitution,
        control.Override,
        control.Holiday,
        control.Clock,
        orders.Verdict,
        orders.Acknowledgement,
        orders.Restate,
        orders.Rewind,
    ),
}
INPUT_TOPICS = tuple(MODELS_BY_TOPIC)
MODELS = {
    name: model
    for models in MODELS_BY_TOPIC.values()
    for model in models
    for name in get_args(model.__annotations__["type"])
}
TOPIC_OF = {name: topic for name, model in MODELS.items() for topic in INPUT_TOPICS if model in MODELS_BY_TOPIC[topic]}


@cache
def fields_of(kind: str) -> frozenset[str]:
    return frozenset({"cancelled", *(field.name.rstrip("_") for field in fields(MODELS[kind]))})


@cache
def _subject_fields(kind: str) -> tuple[str, ...]:
    names = fields_of(kind)
    if "fixing" in names:
        return "instrument", "fixing"
    if "index" in names:
        return ("index", "instrument") if "instrument" in names else ("index",)
    return (next(name for name in ("instrument", "pair", "series", "calendar") if name in names),)


@message
class Cancellation(control.Signed):
    """Withdraws the fact with this identity. It needs none of that fact's other fields."""

    cancelled: Literal[True]
    index: IndexId | None = None
    instrument: Name | None = None
    pair: Name | None = None
    series: Name | None = None
    calendar: Name | None = None
    fixing: Name | None = None
    new_instrument: Name | None = None
    special: bool | None = None

    def __post_init__(self) -> None:
        for name in (*_subject_fields(self.type), *(["new_instrument"] if self.type == "spin_off" else [])):
            if getattr(self, name) is None:
                raise ValueError(f"{name}: Field required")

    @property
    def qualifier(self) -> str | None:
        if self.type == "dividend":
            return "special" if self.special else None
        return self.new_instrument if self.type == "spin_off" else None

    @property
    def subject(self) -> Subject:
        first, *rest = (getattr(self, name) for name in _subject_fields(self.type))
        return (first, rest[0]) if rest else str(first)


class Refusal(NamedTuple):
    """Input that was not taken, cut to the stated size, and why."""

    input: str
    reason: str


@cache
def adapter(model: Any) -> TypeAdapter[Any]:
    """Built on first use, so that a command pays only for the types it meets."""
    return TypeAdapter(model)


def describe(error: ValidationError) -> str:
    """pydantic's findings on one line, each with its key and the offending value."""
    findings = []
    for finding in error.errors(include_url=False)[:5]:
        text = PATTERNS_IN_WORDS.get(finding.get("ctx", {}).get("pattern", ""), finding["msg"])
        text = text.removeprefix("Value error, ")
        if finding["loc"]:
            text = f"{'.'.join(map(str, finding['loc']))}: {text}"
            if finding["type"] != "missing" and not isinstance(finding["input"], dict):
                text += f" (got {finding['input']!r:.60})"
        findings.append(text)
    return "; ".join(findings)


def _is_cancelled(flag: object) -> bool:
    try:
        return bool(adapter(bool).validate_python(flag))
    except ValidationError:
        raise BadInput(f"cancelled: Input should be true or false (got {flag!r:.60})") from None


def parse(item: object) -> Message:
    """Validate one decoded JSON object, or one row of text cells. A null is an absent field."""
    if not isinstance(item, dict):
        raise BadInput(f"a message is a JSON object, not {item!r:.60}")
    kind = item.get("type")
    model: Any = MODELS.get(kind) if isinstance(kind, str) else None
    if model is None:
        raise BadInput("type: Field required" if kind is None else f"unknown type {kind!r:.60}")
    if None in item.values():
        item = {key: value for key, value in item.items() if value is not None}
    if ("cancelled" in item and _is_cancelled(item["cancelled"])) or (
        "canceled" in item and _is_cancelled(item["canceled"])
    ):
        if not issubclass(model, Fact | market.Trade):
            raise BadInput(f"only a trade or a message with a date can be withdrawn; this {kind} cannot be cancelled")
        model, item = Cancellation if issubclass(model, Fact) else model, {**item, "cancelled": True}
    try:
        parsed: Message = adapter(model).validator.validate_python(item)
    except ValidationError as error:
        about = next(
            (f" {repr(str(item[key])[:128])[1:-1]}" for key in ("instrument", "pair", "index") if key in item), ""
        )
        is_legible = all(each["type"] != "spelling" and "parsing" not in each["type"] for each in error.errors())
        refusal = BadBond if kind in ("bond", "evaluation") and is_legible else BadInput
        raise refusal(f"{kind}{about}: {describe(error)}") from None
    return parsed


def doubts(item: object) -> tuple[str, ...]:
    """Warnings that a decoded message may not say what was meant. It is taken, or refused, all the same."""
    if not isinstance(item, dict) or not isinstance(kind := item.get("type"), str) or kind not in MODELS:
        return ()
    names = tuple(name for name, value in item.items() if value is not None) if None in item.values() else tuple(item)
    warnings = near_misses(fields_of(kind), names)
    if kind in ("split", "stock_distribution") and item.get("new_instrument") not in (None, item.get("instrument")):
        remedy = "which is ignored; send a rename" if kind == "split" else "so it is read as a spin_off; send it as one"
        return (*warnings, f"the {kind} of {item.get('instrument')!r:.60} names another instrument, {remedy}")
    return warnings


def _too_deep(value: object, room: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return room == 0 or any(_too_deep(child, room - 1) for child in children if isinstance(child, dict | list))


def _items(payload: bytes) -> tuple[list[Any], bool]:
    if len(payload) > limits.MESSAGE_BYTES:
        raise BadInput(f"{len(payload)} bytes is over the size limit of {limits.MESSAGE_BYTES}")
    try:
        value = from_json(payload.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise BadInput(f"nesting is over the limit of {limits.NESTING} levels") from None
        raise BadInput(f"not JSON: {error}") from None
    if isinstance(value, list) and len(value) > limits.ARRAY_LENGTH:
        raise BadInput(f"an array of {len(value)} is over the length limit of {limits.ARRAY_LENGTH}")
    if payload.count(b"[") + payload.count(b"{") > limits.NESTING and _too_deep(value, limits.NESTING):
        raise BadInput(f"nesting is over the limit of {limits.NESTING} levels")
    return (value, True) if isinstance(value, list) else ([value], False)


def quote(payload: bytes) -> str:
    return payload[: limits.QUOTED_INPUT_CHARACTERS].decode(errors="replace")


def decode(payload: bytes, warn: Callable[[str], None] = lambda text: None) -> list[Message | Refusal]:
    """Everything in one broker message. A bad element of an array does not cost its neighbours."""
    try:
        items, is_array = _items(payload)
    except BadInput as error:
        return [Refusal(quote(payload), str(error))]
    results: list[Message | Refusal] = []
    for item in items:
        for doubt in doubts(item):
            warn(doubt)
        try:
            results.append(parse(item))
        except BadInput as error:
            results.append(Refusal(quote(json.dumps(item).encode() if is_array else payload), str(error)))
    return results


def _model_of(item: Message) -> Any:
    return type(item)


def plain(item: Message) -> Mapping[str, Any]:
    """The message as JSON-ready values. Defaults are written out, so a stored fact keeps its meaning."""
    found: dict[str, Any] = adapter(_model_of(item)).serializer.to_python(
        item, mode="json", by_alias=True, exclude_none=True
    )
    return found


def values(fact: Fact) -> dict[str, Any]:
    """What a version says, without its type, subject and date, and without when and by whom it was sent."""
    others = {"type", "date", "as_of", "by", "reason", *_subject_fields(fact.type)}
    return {name: value for name, value in plain(fact).items() if name not in others}


def encode(item: Message) -> bytes:
    return adapter(_model_of(item)).serializer.to_json(item, by_alias=True, exclude_none=True)
