"""What a bond's actions up to a day have made of it (Select 2.2, Corporate 4.4)."""

from collections.abc import Sequence
from typing import NamedTuple

from indexcalc.messages.actions import Action, DistressedExchange, Exchange, Funge, Redemption, Sinking

FLAT_TYPES = ("flat", "default", "missed_coupon")
ACTION_TYPES = (
    *FLAT_TYPES,
    *("redemption", "conversion", "sinking", "exchange", "distressed_exchange", "funge"),
    *("payment_in_kind", "cure"),
)
_MOST = 0.9


class Standing(NamedTuple):
    """The first action of each effect. `flat`, `in_kind` and `in_default` count from the last cure."""

    redeemed: Action | None = None
    exchanged: Exchange | Funge | None = None
    flat: Action | None = None
    in_kind: bool = False
    in_default: bool = False
    last_flat: Action | None = None  # what began its latest time of trading flat, even if that is cured
    sinkings: tuple[Sinking, ...] = ()


_UNTOUCHED = Standing()


def repaid_fraction(action: Action) -> float:
    """The part of a holding that an action turns into cash."""
    if isinstance(action, Sinking):
        return action.fraction
    if isinstance(action, DistressedExchange):
        return float(action.fraction >= _MOST)
    return float(isinstance(action, Redemption))


def _replaces(action: Exchange | Funge) -> bool:
    """Select 2.2 (e): an exchange counts if it is mandatory and takes more than 90%."""
    if action.new_instrument == action.instrument:
        return False
    return isinstance(action, Funge) or (action.mandatory and action.fraction > _MOST)


def standing(past: Sequence[Action]) -> Standing:
    """`past` is in date order."""
    if not past:
        return _UNTOUCHED
    flat = last_flat = None
    in_kind = in_default = False
    # A cure comes first on its date, so that trouble of the same date stands.
    for action in sorted(past, key=lambda action: (action.date, action.type != "cure")):
        if action.type == "cure":
            flat, in_kind, in_default = None, False, False
        elif action.type in FLAT_TYPES:
            flat = last_flat = flat or action
            in_default = in_default or action.type == "default"
        elif action.type == "payment_in_kind":
            in_kind = True
    return Standing(
        next((action for action in past if repaid_fraction(action) == 1), None),
        next((action for action in past if isinstance(action, Exchange | Funge) and _replaces(action)), None),
        flat,
        in_kind,
        in_default,
        last_flat,
        tuple(action for action in past if isinstance(action, Sinking)),
    )
