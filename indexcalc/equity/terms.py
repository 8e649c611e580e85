"""What one ex-date's actions do to one share (3.4 and 3.5)."""

from collections.abc import Iterable
from typing import NamedTuple

from indexcalc.messages.actions import Action, CapitalIncrease, Dividend, SpinOff, Split

ExAction = Dividend | Split | CapitalIncrease | SpinOff


def share_factor(action: Split | CapitalIncrease) -> float:
    """3.5.2 to 3.5.4: a split gives B shares for one; a distribution or a capital increase, 1 + B."""
    return action.ratio if action.type == "split" else 1 + action.ratio


def spun_off(action: Action) -> str | None:
    """The other share that an action hands out, if it does."""
    if isinstance(action, SpinOff) or (isinstance(action, Split) and action.type == "stock_distribution"):
        return action.new_instrument if action.new_instrument != action.instrument else None
    return None


def as_meant(actions: Iterable[Action]) -> list[ExAction]:
    """Of one share's actions on one day, those that alter its price.

    A distribution of another share is a spin-off that was sent wrongly. It counts as one, unless that was sent too.
    """
    found = [action for action in actions if isinstance(action, ExAction)]
    sent = {action.new_instrument for action in found if isinstance(action, SpinOff)}
    meant: list[ExAction] = []
    for each in found:
        if not isinstance(each, Split) or (new := spun_off(each)) is None:
            meant.append(each)
        elif new not in sent:
            parent, ratio = each.instrument, each.ratio
            meant.append(SpinOff(type="spin_off", instrument=parent, date=each.date, new_instrument=new, ratio=ratio))
    return meant


class Terms(NamedTuple):
    """Per share held before the ex-date, in the currency of its price."""

    factor: float
    dividend: float
    subscription: float
    spun_off: float
    actions: list[ExAction]  # those that count

    def ex_price(self, price: float) -> float:
        """3.5.2: the hypothetical price, which stands until the first ex quote."""
        return (price - self.dividend - self.spun_off + self.subscription) / self.factor
