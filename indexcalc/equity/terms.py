"""What one ex-date's actions do to one share (3.4 and 3.5)."""

from collections.abc import Callable, Iterable
from math import fsum, prod
from typing import NamedTuple

from indexcalc.messages.actions import Action, CapitalIncrease, Dividend, Split

ExAction = Dividend | Split | CapitalIncrease


def share_factor(action: Split | CapitalIncrease) -> float:
    """3.5.2 to 3.5.4: a split gives B shares for one; a distribution or a capital increase, 1 + B."""
    return action.ratio if action.type == "split" else 1 + action.ratio


class Terms(NamedTuple):
    """Per share held before the ex-date, in the share's currency."""

    factor: float
    dividend: float
    subscription: float

    @classmethod
    def of(cls, actions: Iterable[Action], in_share_currency: Callable[[str], float]) -> "Terms":
        factors, dividends, subscriptions = [], [], []
        for action in actions:
            if isinstance(action, Dividend):
                dividends.append(action.amount * (in_share_currency(action.currency) if action.currency else 1))
            elif isinstance(action, Split | CapitalIncrease):
                factors.append(share_factor(action))
                subscriptions.append(action.price * action.ratio if isinstance(action, CapitalIncrease) else 0)
        return cls(prod(factors, start=1.0), fsum(dividends), fsum(subscriptions))

    def ex_price(self, price: float) -> float:
        """3.5.2: the hypothetical price, which stands until the first ex quote."""
        return (price - self.dividend + self.subscription) / self.factor
