"""Records in the style of Reuters, keyed by RIC."""

from typing import Literal, NotRequired

import msgspec
from typing_extensions import TypedDict

from indexcalc.messages.outbound import DateText, DecimalText, IndexClose, TimeText, timestamp
from publishers.vendors.config import VendorFeed
from publishers.vendors.records import Listing, Page, Value, event_of

IDENTIFIER = "ric"
_State = Literal["Ok", "Suspect", "Withdrawn"]
_STATES: dict[str, _State] = {"ok": "Ok", "stale": "Suspect", "withdrawn": "Withdrawn"}
_EVENTS: dict[str, Literal["Close", "Correction", "Withdrawal"]] = {
    "close": "Close",
    "correction": "Correction",
    "withdrawal": "Withdrawal",
}


class ReutersValueFields(TypedDict):
    DSPLY_NAME: NotRequired[str]
    CURRENCY: NotRequired[str]
    TRDPRC_1: DecimalText | None
    HST_CLOSE: DecimalText | None
    NETCHNG_1: DecimalText | None
    PCTCHNG: DecimalText | None
    OPEN_PRC: DecimalText | None
    HIGH_1: DecimalText | None
    LOW_1: DecimalText | None
    TRADE_DATE: DateText
    VALUE_TS1: TimeText


class ReutersValue(TypedDict):
    """The current value. It has a `Revision` only if it is a close, and a `SeqNumber` only if it is an update."""

    Type: Literal["Refresh", "Update"]
    RIC: str
    State: _State
    Delay: float
    SeqNumber: NotRequired[int]
    Revision: NotRequired[int]
    Fields: ReutersValueFields


class ReutersCloseFields(TypedDict):
    OFF_CLOSE: DecimalText | None
    OFF_CLS_DT: DateText


class ReutersClose(TypedDict):
    """One day's close, its correction or its withdrawal. It is history, and never the current value."""

    Type: Literal["Close", "Correction", "Withdrawal"]
    RIC: str
    State: _State
    SeqNumber: int
    Revision: int
    Fields: ReutersCloseFields


class ReutersHeartbeat(TypedDict):
    """A worker is serving these RICs."""

    Type: Literal["Heartbeat"]
    Time: TimeText
    Interval: float
    RICs: list[str]


class ReutersItem(TypedDict):
    RIC: str
    Index: str
    DSPLY_NAME: str
    CURRENCY: str


class ReutersDirectory(TypedDict):
    """The feed's indices."""

    Type: Literal["Directory"]
    Time: TimeText
    Delay: float
    Part: int
    Parts: int
    Items: list[ReutersItem]


MODELS = (ReutersValue, ReutersClose, ReutersHeartbeat, ReutersDirectory)


def value(feed: VendorFeed, listing: Listing, value: Value, now: float) -> bytes:
    fields = ReutersValueFields(
        TRDPRC_1=value.level,
        HST_CLOSE=value.previous_close,
        NETCHNG_1=value.change,
        PCTCHNG=value.change_percent,
        OPEN_PRC=value.open,
        HIGH_1=value.high,
        LOW_1=value.low,
        TRADE_DATE=value.date,
        VALUE_TS1=value.time,
    )
    record = ReutersValue(
        Type="Refresh" if value.seq is None else "Update",
        RIC=listing.key,
        State=_STATES[value.status],
        Delay=feed.delay_seconds,
        Fields=fields,
    )
    if value.seq is None:
        fields["DSPLY_NAME"], fields["CURRENCY"] = listing.name, listing.currency
    else:
        record["SeqNumber"] = value.seq
    if value.revision is not None:
        record["Revision"] = value.revision
    return msgspec.json.encode(record)


def close(feed: VendorFeed, listing: Listing, close: IndexClose) -> bytes:
    level = None if close["status"] == "withdrawn" else close["level"]
    return msgspec.json.encode(
        ReutersClose(
            Type=_EVENTS[event_of(close)],
            RIC=listing.key,
            State=_STATES[close["status"]],
            SeqNumber=close["seq"],
            Revision=close["revision"],
            Fields={"OFF_CLOSE": level, "OFF_CLS_DT": close["date"]},
        )
    )


def heartbeat(feed: VendorFeed, page: Page, now: float) -> bytes:
    keys = [each.key for each in page.listings]
    return msgspec.json.encode(
        ReutersHeartbeat(Type="Heartbeat", Time=timestamp(now), Interval=feed.heartbeat_seconds, RICs=keys)
    )


def directory(feed: VendorFeed, page: Page, now: float) -> bytes:
    items = [
        ReutersItem(RIC=each.key, Index=each.index, DSPLY_NAME=each.name, CURRENCY=each.currency)
        for each in page.listings
    ]
    return msgspec.json.encode(
        ReutersDirectory(
            Type="Directory",
            Time=timestamp(now),
            Delay=feed.delay_seconds,
            Part=page.part,
            Parts=page.parts,
            Items=items,
        )
    )
