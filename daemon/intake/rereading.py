"""Input that a broker may be handing over for a second time. Taken again, an old version would undo its correction."""

import asyncio
from array import array
from collections.abc import Iterator
from typing import Self

import msgspec
import numpy as np

from consumers.base import Batch
from daemon.intake.recorder import Recorder
from daemon.logs import Log
from daemon.store.archive import Archive
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message, Refusal, decode, encode, parse
from indexcalc.messages.control import Clock
from indexcalc.messages.orders import Order, Rewind


class Rereading:
    """Knows every version in the record by its hash, at eight bytes each."""

    def __init__(self, recorder: Recorder, hashes: "array[int]", was_rewound: bool, log: Log) -> None:
        self._recorder, self._was_rewound, self._log = recorder, was_rewound, log
        self._hashes = np.sort(np.array(hashes, np.int64))

    @classmethod
    async def begin(cls, recorder: Recorder, log: Log) -> Self:
        while recorder.is_busy:  # until all that was taken is in the record
            await asyncio.sleep(0.01)
        hashes, was_rewound = array("q"), False
        async for _, _, entry in Archive(recorder.outbox.ledger.store).entries():
            for raw in [*(each.fact for each in (*entry.facts, *entry.orders)), *(each.message for each in entry.held)]:
                message = parse(msgspec.json.decode(raw))  # an earlier release may have spelt it otherwise
                hashes.append(hash(encode(message)))
                was_rewound |= isinstance(message, Rewind)
            await asyncio.sleep(0)
        return cls(recorder, hashes, was_rewound, log)

    def sift(self, batch: Batch) -> Iterator[Batch]:
        """What is left of it once the repeats are out."""
        for number, payload in enumerate(batch.payloads):
            messages = decode(payload)
            kept = [each for each in messages if not self._is_repeat(each, batch)]
            if len(kept) < len(messages):  # what is refused in an array was refused the first time, too
                payload = b"[%s]" % b",".join(encode(each) for each in kept if not isinstance(each, Refusal))
            if kept:
                yield batch._replace(payloads=[payload], records=batch.records[number : number + 1])

    def _is_repeat(self, message: Message | Refusal, batch: Batch) -> bool:
        if isinstance(message, Refusal):
            return False
        if isinstance(message, Clock):
            return self._was_rewound
        if not isinstance(message, Fact | Order):
            # Ticks are not on record. One from a log may have been cancelled since; a retained one is the latest.
            return bool(batch.records)
        wanted = hash(encode(message))
        at = int(self._hashes.searchsorted(wanted))
        if at == len(self._hashes) or self._hashes[at] != wanted:
            return False
        if isinstance(message, Fact) and self._recorder.held(message) != message:
            reason = "this version is on record, and another stands; send it again if it is meant to"
            self._log.warning("reread_ignored", fact=message.label, topic=batch.topic, reason=reason)
        return True
