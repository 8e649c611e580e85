"""Prices, rates and equity reference data."""

from dataclasses import field
from typing import Annotated, Literal

from pydantic import Field

from indexcalc.messages.base import Fact, InstrumentFact, Subject, message
from indexcalc.messages.fields import Amount, Contract, Currency, Moment, Name, Pair, Price, number


@message
class Settlement(InstrumentFact):
    """A futures contract's settlement price."""

    type: Literal["settlement"]
    instrument: Contract
    price: Price


@message
class Close(InstrumentFact):
    """A share's closing price, as traded and never adjusted."""

    type: Literal["close"]
    price: Price


@message
class TickClose(InstrumentFact):
    """The day's last trade or FX tick up to a fixing time, which `fixing` names. indexd derives these."""

    type: Literal["last_trade", "last_fx"]
    fixing: Name
    price: Price
    time: Moment | None = None  # the tick's, if it replaces a later one that was cancelled; otherwise that is `as_of`

    @property
    def ticked(self) -> float:
        moment = self.time or self.as_of
        return moment.timestamp() if moment else 0.0

    @property
    def subject(self) -> Subject:
        return self.instrument, self.fixing


BondPrice = Annotated[float, number(1e-6, 1_000)]


@message
class Evaluation(InstrumentFact):
    """A bond's clean prices per 100, with its yield in percent and its modified duration."""

    type: Literal["evaluation"]
    bid: BondPrice
    ask: BondPrice
    yield_: Annotated[Annotated[float, number(-100, 10_000)] | None, Field(alias="yield")] = field(default=None)
    duration: Annotated[float, number(-100, 1_000)] | None = None

    def __post_init__(self) -> None:
        if self.bid > self.ask:
            raise ValueError(f"crossed evaluation: bid {self.bid} is above ask {self.ask}")


@message
class FxClose(Fact):
    """A closing exchange rate: USDCAD is CAD per USD."""

    type: Literal["fx_close"]
    pair: Pair
    rate: Price

    @property
    def subject(self) -> Subject:
        return self.pair


@message
class Rate(Fact):
    """An interest rate fixing."""

    type: Literal["rate"]
    series: Name
    percent: Annotated[float, number(-50, 500)]

    @property
    def subject(self) -> Subject:
        return self.series


@message
class Equity(InstrumentFact):
    """A share's reference data, in force until a later one replaces it. Sizes are in USD."""

    type: Literal["equity"]
    currency: Currency
    market_cap: Amount
    adv: Amount
    industry: Name
    in_parent: bool


@message
class Trade:
    """A live price of a share or a futures contract. `cancelled` withdraws the trade of that time and price."""

    type: Literal["trade"]
    instrument: Name
    time: Moment
    price: Price
    cancelled: bool | None = None


@message
class Fx:
    """A live exchange rate."""

    type: Literal["fx"]
    pair: Pair
    time: Moment
    rate: Price
