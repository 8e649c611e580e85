"""What is not a message as it stands: the framing of Schema Registry, and rejected input that is not worth keeping."""

import re
from collections import Counter
from dataclasses import dataclass
from time import monotonic

from consumers.base import Batch
from indexcalc import limits
from indexcalc.messages.codec import MODELS, TOPIC_OF
from indexcalc.messages.market import Fx, Trade

_FRAME_BYTES = 5  # a zero, with which no JSON begins, and the schema's id
_TICK_TYPES = {name for name, model in MODELS.items() if model in (Trade, Fx)}
_TICK_TOPICS = {TOPIC_OF[name] for name in _TICK_TYPES}
_TYPE = re.compile(r'"type"\s*:\s*"(\w+)"')
TICKS_AT_ONCE, UNREADABLE_AT_ONCE, SECONDS_FOR_ANOTHER = 200, 5_000, 60


def unframed(batch: Batch) -> Batch:
    """Without the framing. The smallest payload is a quick way to see that none has any."""
    if min(batch.payloads, default=b"{") >= b"\x01":
        return batch
    bare = [each[_FRAME_BYTES:] if each[:1] == b"\0" and len(each) > _FRAME_BYTES else each for each in batch.payloads]
    return batch._replace(payloads=bare)


@dataclass
class _Allowance:
    most: int
    used: float = 0.0
    at: float = 0.0

    def take(self) -> bool:
        now = monotonic()
        self.used, self.at = max(0.0, self.used - (now - self.at) / SECONDS_FOR_ANOTHER), now
        if self.used + 1 > self.most:
            return False
        self.used += 1
        return True


class Sampler:
    """Chooses the rejections that are kept: all that may be facts, and on each topic a bounded sample of the rest."""

    def __init__(self) -> None:
        self._allowances: dict[tuple[str, int], _Allowance] = {}
        self.left_out = Counter[str]()  # by topic, since whoever reports it last cleared it

    def keeps(self, topic: str, payload: bytes, text: str) -> bool:
        """`text` is the rejected message as it is quoted, which is cut short, and `payload` all that it came in."""
        if len(text.encode()) >= limits.QUOTED_INPUT_CHARACTERS:
            text = payload.decode(errors="replace")
        types = set(_TYPE.findall(text))
        is_tick = bool(types & _TICK_TYPES)
        if types & (MODELS.keys() - _TICK_TYPES - {"clock"}) or (not is_tick and '"date"' in text):
            return True
        most = TICKS_AT_ONCE if is_tick or topic in _TICK_TOPICS else UNREADABLE_AT_ONCE
        if self._allowances.setdefault((topic, most), _Allowance(most)).take():
            return True
        self.left_out[topic] += 1
        return False
