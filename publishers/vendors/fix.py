"""FIX 4.4 market data messages, keyed by ISIN. There is no FIX session: each message stands alone."""

from collections.abc import Iterable
from datetime import UTC, datetime
from unicodedata import normalize

from indexcalc.messages.outbound import IndexClose
from publishers.vendors.config import VendorFeed
from publishers.vendors.records import Listing, Page, Value, event_of

IDENTIFIER = "isin"
_Field = tuple[int, object]  # left out if the value is None
# User-defined tags, for what FIX 4.4 has no field.
_STATUS, _INDEX_DATE, _REVISION, _DELAY, _INTERVAL, _ISINS, _PART, _PARTS = range(20001, 20009)
_INDEX_VALUE, _OPENING, _CLOSING, _HIGH, _LOW = "34578"  # MDEntryType
_PREVIOUS_DAY = 4  # OpenCloseSettlFlag
_ACTIONS = {"close": 0, "correction": 1, "withdrawal": 2}  # MDUpdateAction


def _message(
    feed: VendorFeed, kind: str, sent: datetime, fields: Iterable[_Field], series: str = "ADMIN", seq: int | None = None
) -> bytes:
    """A message that is neither a tick nor a close is numbered by its time in milliseconds."""
    header = [
        (35, kind),  # MsgType
        (49, "INDEXD"),  # SenderCompID
        (56, feed.name),  # TargetCompID
        (34, int(sent.timestamp() * 1000) if seq is None else seq),  # MsgSeqNum
        (50, series),  # SenderSubID
        (52, f"{sent:%Y%m%d-%H:%M:%S.%f}"[:-3]),  # SendingTime
    ]
    body = "".join(f"{tag}={value}\x01" for tag, value in (*header, *fields) if value is not None).encode("ascii")
    message = b"8=FIX.4.4\x019=%d\x01%s" % (len(body), body)
    return b"%s10=%03d\x01" % (message, sum(message) % 256)


def _instrument(listing: Listing) -> list[_Field]:
    return [(55, listing.index), (48, listing.key), (22, 4)]  # Symbol, SecurityID, SecurityIDSource: ISIN


def _seconds(seconds: float) -> str:
    return f"{seconds:f}".rstrip("0").rstrip(".")


def value(feed: VendorFeed, listing: Listing, value: Value, now: float) -> bytes:
    """MarketDataSnapshotFullRefresh."""
    time = datetime.fromisoformat(value.time)
    stamp: list[_Field] = [(15, listing.currency), (272, f"{time:%Y%m%d}"), (273, f"{time:%H:%M:%S.%f}"[:-3])]
    prices: list[tuple[str, str | None, list[_Field]]] = [
        (_INDEX_VALUE, value.level, stamp),
        (_OPENING, value.open, []),
        (_HIGH, value.high, []),
        (_LOW, value.low, []),
        (_CLOSING, value.previous_close, [(286, _PREVIOUS_DAY)]),
    ]
    entries = [[(269, kind), (270, price), *more] for kind, price, more in prices if price is not None]
    fields = [
        *_instrument(listing),
        (_STATUS, value.status.upper()),
        (_INDEX_DATE, value.date.replace("-", "")),
        (_REVISION, value.revision),
        (_DELAY, _seconds(feed.delay_seconds)),
        (451, value.change),  # NetChgPrevDay
        (268, len(entries)),  # NoMDEntries
        *(field for entry in entries for field in entry),
    ]
    if value.seq is None:
        return _message(feed, "W", datetime.fromtimestamp(now, UTC), fields)
    return _message(feed, "W", time, fields, "TICK", value.seq)


def close(feed: VendorFeed, listing: Listing, close: IndexClose) -> bytes:
    """MarketDataIncrementalRefresh."""
    day = close["date"].replace("-", "")
    fields = [
        (_STATUS, close["status"].upper()),
        (_INDEX_DATE, day),
        (_REVISION, close["revision"]),
        (268, 1),
        (279, _ACTIONS[event_of(close)]),
        (269, _CLOSING),
        (278, f"{listing.key}-{day}"),  # MDEntryID
        *_instrument(listing),
        (270, None if close["status"] == "withdrawn" else close["level"]),
        (15, listing.currency),
        (272, day),
    ]
    return _message(feed, "X", datetime.fromisoformat(close["published"]), fields, "CLOSE", close["seq"])


def heartbeat(feed: VendorFeed, page: Page, now: float) -> bytes:
    isins = " ".join(each.key for each in page.listings)
    fields = [(_INTERVAL, _seconds(feed.heartbeat_seconds)), (_ISINS, isins or None)]
    return _message(feed, "0", datetime.fromtimestamp(now, UTC), fields)


def directory(feed: VendorFeed, page: Page, now: float) -> bytes:
    """SecurityList."""
    fields: list[_Field] = [
        (320, "DIRECTORY"),  # SecurityReqID
        (322, int(now * 1000)),  # SecurityResponseID
        (560, 0),  # SecurityRequestResult: valid
        (393, page.total),  # TotNoRelatedSym
        (893, "Y" if page.part == page.parts else "N"),  # LastFragment
        (_DELAY, _seconds(feed.delay_seconds)),
        (_PART, page.part),
        (_PARTS, page.parts),
        (146, len(page.listings)),  # NoRelatedSym
    ]
    for listing in page.listings:
        name = normalize("NFKD", listing.name).encode("ascii", "ignore").decode().strip()
        fields += [*_instrument(listing), (107, name or None), (15, listing.currency)]  # SecurityDesc, Currency
    return _message(feed, "y", datetime.fromtimestamp(now, UTC), fields)
