"""The messages that indexd publishes."""

from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

TICKS, CLOSES, NOTICES, REJECTED = OUTPUT_TOPICS = ("index.ticks", "index.closes", "index.notices", "index.rejected")

NoticeKind = Literal["selection", "rebalance", "roll", "adjustment", "disruption", "restatement", "alert"]
DecimalText = Annotated[str, Field(pattern=r"^-?[0-9]+(\.[0-9]+)?$")]
DateText = Annotated[str, Field(json_schema_extra={"format": "date"})]
TimeText = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


class Outbound(NamedTuple):
    """An encoded message. `key` is the Kafka key, and the last level of the MQTT topic."""

    topic: str
    key: str
    payload: bytes
    retain: bool = False


def timestamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


class Tick(TypedDict):
    """A live level. `stale` means that it is held, not that it is current."""

    type: Literal["tick"]
    index: str
    seq: int
    time: TimeText
    date: DateText
    level: DecimalText
    status: Literal["ok", "stale"]
    open: DecimalText
    high: DecimalText
    low: DecimalText
    previous_close: DecimalText
    change: DecimalText
    change_percent: float
    traded_weight: float
    fx_quiet: bool
    suspect: NotRequired[list[str]]


class CarriedValue(TypedDict):
    name: str
    date: DateText


class IndexClose(TypedDict):
    """A closing level. Of two for one day, the higher `seq` stands. A method may add fields."""

    type: Literal["index_close"]
    index: str
    seq: int
    date: DateText
    level: DecimalText
    status: Literal["ok", "stale", "withdrawn"]
    revision: int
    published: TimeText
    record: int
    carried: NotRequired[list[CarriedValue]]
    cause: NotRequired[str]
    early: NotRequired[bool]
    back_test: NotRequired[Literal[True]]


class IndexNotice(TypedDict):
    """An announcement or an alert. Each kind adds fields of its own."""

    type: Literal["notice"]
    index: str
    seq: int
    date: DateText
    kind: NoticeKind
    text: str
    published: TimeText


class Rejected(TypedDict):
    """Input that was not taken. MQTT has no partitions or offsets, so there they are null."""

    type: Literal["rejected"]
    seq: int
    source: str
    topic: str
    partition: int | None
    offset: int | None
    position: str
    received: TimeText
    input: str
    reason: str
