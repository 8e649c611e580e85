"""The quick way in for plain trades and FX ticks. It takes nothing that the full validation would refuse."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, time
from typing import Annotated, Any

import msgspec
import numpy as np

from indexcalc import limits
from indexcalc.ticks.arrays import Ticks

_Price = Annotated[float, msgspec.Meta(ge=limits.SMALLEST_PRICE, le=limits.LARGEST_PRICE)]
_Time = Annotated[datetime, msgspec.Meta(tz=True)]
_MOST_BYTES = 1_000
_FIRST = datetime.combine(limits.FIRST_DATE, time.min, UTC).timestamp()
LAST_MOMENT = datetime.combine(limits.LAST_DATE, time.min, UTC).timestamp()


class _Trade(msgspec.Struct, tag="trade", gc=False):
    instrument: str
    time: _Time
    price: _Price
    cancelled: None = None
    canceled: None = None


class _Fx(msgspec.Struct, tag="fx", gc=False):
    instrument: str = msgspec.field(name="pair")
    time: _Time
    price: _Price = msgspec.field(name="rate")
    cancelled: None = None
    canceled: None = None


# A union makes msgspec insist on the `type` field.
_decode: Callable[[bytes], Any] = msgspec.json.Decoder(_Trade | _Fx).decode


def read_plain(payloads: Sequence[bytes], is_fx: bool, slots: Mapping[str, int], latest: float) -> Ticks | None:
    """None unless every payload is one good tick of that kind, of a name that has been validated before."""
    if max(map(len, payloads)) > _MOST_BYTES:
        return None
    try:
        decoded = list(map(_decode, payloads))
        if set(map(type, decoded)) != {_Fx if is_fx else _Trade}:
            return None
        ticks = Ticks(
            np.array([slots[tick.instrument] for tick in decoded], np.intp),
            np.array([tick.time.timestamp() for tick in decoded]),
            np.array([tick.price for tick in decoded]),
        ).in_time_order()
    except (ValueError, KeyError, OverflowError, RecursionError):
        return None
    return ticks if ticks.times[0] >= _FIRST and ticks.times[-1] <= latest else None
