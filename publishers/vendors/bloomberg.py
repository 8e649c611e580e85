"""Records in the style of Bloomberg, keyed by ticker."""

from typing import Literal, NotRequired

import msgspec
from typing_extensions import TypedDict

from indexcalc.messages.outbound import DateText, DecimalText, IndexClose, TimeText, timestamp
from publishers.vendors.config import VendorFeed
from publishers.vendors.records import Listing, Page, Value, event_of

IDENTIFIER = "ticker"
_Status = Literal["OK", "STALE", "WITHDRAWN"]
_STATUSES: dict[str, _Status] = {"ok": "OK", "stale": "STALE", "withdrawn": "WITHDRAWN"}
_EVENTS: dict[str, Literal["CLOSE", "CORRECTION", "CANCEL"]] = {
    "close": "CLOSE",
    "correction": "CORRECTION",
    "withdrawal": "CANCEL",
}


class BloombergValue(TypedDict):
    """The current value. It has a `REVISION` only if it is a close, and a `SEQ` only if it is an update."""

    EVENT: Literal["INITPAINT", "UPDATE"]
    SECURITY: str
    STATUS: _Status
    DELAY: float
    SEQ: NotRequired[int]
    REVISION: NotRequired[int]
    NAME: NotRequired[str]
    CRNCY: NotRequired[str]
    LAST_PRICE: DecimalText | None
    PREV_SES_LAST_PRICE: DecimalText | None
    RT_PX_CHG_NET_1D: DecimalText | None
    RT_PX_CHG_PCT_1D: DecimalText | None
    OPEN: DecimalText | None
    HIGH: DecimalText | None
    LOW: DecimalText | None
    TRADING_DT: DateText
    TIME: TimeText


class BloombergClose(TypedDict):
    """One day's close, its correction or its withdrawal. It is history, and never the current value."""

    EVENT: Literal["CLOSE", "CORRECTION", "CANCEL"]
    SECURITY: str
    STATUS: _Status
    SEQ: int
    REVISION: int
    PX_OFFICIAL_CLOSE: DecimalText | None
    PX_CLOSE_DT: DateText


class BloombergHeartbeat(TypedDict):
    """A worker is serving these securities."""

    EVENT: Literal["HEARTBEAT"]
    TIME: TimeText
    INTERVAL: float
    SECURITIES: list[str]


class BloombergSecurity(TypedDict):
    SECURITY: str
    TICKER: str
    INDEX: str
    NAME: str
    CRNCY: str


class BloombergDirectory(TypedDict):
    """The feed's indices."""

    EVENT: Literal["DIRECTORY"]
    TIME: TimeText
    DELAY: float
    PART: int
    PARTS: int
    SECURITIES: list[BloombergSecurity]


MODELS = (BloombergValue, BloombergClose, BloombergHeartbeat, BloombergDirectory)


def _security(listing: Listing) -> str:
    return listing.key if listing.key.endswith(" Index") else f"{listing.key} Index"


def value(feed: VendorFeed, listing: Listing, value: Value, now: float) -> bytes:
    record = BloombergValue(
        EVENT="INITPAINT" if value.seq is None else "UPDATE",
        SECURITY=_security(listing),
        STATUS=_STATUSES[value.status],
        DELAY=feed.delay_seconds,
        LAST_PRICE=value.level,
        PREV_SES_LAST_PRICE=value.previous_close,
        RT_PX_CHG_NET_1D=value.change,
        RT_PX_CHG_PCT_1D=value.change_percent,
        OPEN=value.open,
        HIGH=value.high,
        LOW=value.low,
        TRADING_DT=value.date,
        TIME=value.time,
    )
    if value.seq is None:
        record["NAME"], record["CRNCY"] = listing.name, listing.currency
    else:
        record["SEQ"] = value.seq
    if value.revision is not None:
        record["REVISION"] = value.revision
    return msgspec.json.encode(record)


def close(feed: VendorFeed, listing: Listing, close: IndexClose) -> bytes:
    return msgspec.json.encode(
        BloombergClose(
            EVENT=_EVENTS[event_of(close)],
            SECURITY=_security(listing),
            STATUS=_STATUSES[close["status"]],
            SEQ=close["seq"],
            REVISION=close["revision"],
            PX_OFFICIAL_CLOSE=None if close["status"] == "withdrawn" else close["level"],
            PX_CLOSE_DT=close["date"],
        )
    )


def heartbeat(feed: VendorFeed, page: Page, now: float) -> bytes:
    names = list(map(_security, page.listings))
    return msgspec.json.encode(
        BloombergHeartbeat(EVENT="HEARTBEAT", TIME=timestamp(now), INTERVAL=feed.heartbeat_seconds, SECURITIES=names)
    )


def directory(feed: VendorFeed, page: Page, now: float) -> bytes:
    securities = [
        BloombergSecurity(
            SECURITY=_security(each), TICKER=each.key, INDEX=each.index, NAME=each.name, CRNCY=each.currency
        )
        for each in page.listings
    ]
    return msgspec.json.encode(
        BloombergDirectory(
            EVENT="DIRECTORY",
            TIME=timestamp(now),
            DELAY=feed.delay_seconds,
            PART=page.part,
            PARTS=page.parts,
            SECURITIES=securities,
        )
    )
