"""Gathers one commit of a shard: state, messages, and the log lines to write once it has gone through."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from itertools import chain
from time import time
from typing import Any

import msgspec

from daemon.store.layout import IndexHead, Keys, LastClose, day_field, day_text
from daemon.store.ledger import Write
from indexcalc.calendars import DAY
from indexcalc.engine import Outcome
from indexcalc.messages.outbound import CLOSES, NOTICES, IndexClose, IndexNotice, Outbound, timestamp
from indexcalc.method import Carried, Notice

_sorted_json = msgspec.json.Encoder(order="sorted").encode
_ENVELOPE = frozenset(IndexNotice.__annotations__)
_CLOSE_ENVELOPE = frozenset(IndexClose.__annotations__) - {"back_test"}
_NO_DETAILS = zlib.crc32(b"{}")
_encode = msgspec.json.Encoder().encode
_LOUD = ("alert", "restatement", "disruption")


def _details(close: Mapping[str, Any]) -> dict[str, Any]:
    return {key: close[key] for key in close if key not in _CLOSE_ENVELOPE}


def details_checksum(close: Mapping[str, Any]) -> int:
    """Of a close's method-specific fields, given those or the whole message."""
    return zlib.crc32(_sorted_json(_details(close))) if close else _NO_DETAILS


def outcome_checksum(outcome: Outcome) -> int:
    """Of a day's close. It is zero for a day with none."""
    return zlib.crc32(_sorted_json([outcome.level, outcome.status, outcome.details])) if outcome.level else 0


def outcome_of(close: Mapping[str, Any]) -> Outcome:
    carried = [Carried(each["name"], date.fromisoformat(each["date"])) for each in close.get("carried", ())]
    return Outcome(date.fromisoformat(close["date"]), close["level"], _details(close), carried)


def notice_checksum(notice: Notice) -> int:
    return zlib.crc32(_sorted_json(notice))


def notice_of(message: Mapping[str, Any]) -> Notice:
    return Notice(message["kind"], message["text"], {key: message[key] for key in message if key not in _ENVELOPE})


class ShardCommit:
    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        self.record = 0  # how many entries of the record the closes rest on
        self.messages: list[Outbound] = []
        self.events: list[tuple[str, str, dict[str, Any]]] = []
        self.heads: dict[str, IndexHead] = {}
        self._fields: defaultdict[str, dict[str, bytes | None]] = defaultdict(dict)
        self._appends: defaultdict[str, list[bytes]] = defaultdict(list)
        self._closes: defaultdict[str, list[bytes]] = defaultdict(list)  # these two by index
        self._notices: defaultdict[str, list[bytes]] = defaultdict(list)
        self._trims: list[Write] = []

    @cached_property
    def _published(self) -> str:
        return timestamp(time())

    def put(self, key: str, field: str, value: bytes | None) -> None:
        """None deletes."""
        self._fields[key][field] = value

    def append(self, key: str, value: bytes) -> None:
        self._appends[key].append(value)

    def replace_tail(self, key: str, count: int, values: list[bytes]) -> None:
        """Before anything is appended to that list."""
        if count:
            self._trims.append(("LTRIM", key, 0, -count - 1))
            self._appends[key] = values

    def put_day(self, key: str, index: str, head: IndexHead, day: date, value: bytes) -> None:
        """A day's record or snapshot, loose."""
        self._fields[key][day_field(index, day)] = value
        if day <= head.packed.through:
            head.packed = msgspec.structs.replace(head.packed, through=day - DAY)
        self.heads[index] = head

    def log(self, severity: str, event: str, /, **fields: Any) -> None:
        self.events.append((severity, event, fields))

    def drop_snapshots(self, index: str, head: IndexHead, keep: int) -> None:
        for day in head.snapshots[keep:]:
            self.put(self.keys.snapshots, day_field(index, day), None)
        del head.snapshots[keep:]
        self.heads[index] = head

    def writes(self) -> list[Write]:
        self._fields[self.keys.indices] |= {index: head.pack() for index, head in self.heads.items()}
        writes = self._trims + [("RPUSH", key, *values) for key, values in self._appends.items()]
        for key_of, messages in ((self.keys.closes, self._closes), (self.keys.notices, self._notices)):
            writes += [("RPUSH", key_of(index), b"\n".join(lines)) for index, lines in messages.items()]
        for key, fields in self._fields.items():
            if gone := [field for field, value in fields.items() if value is None]:
                writes.append(("HDEL", key, *gone))
            if len(gone) < len(fields):
                writes.append(
                    ("HSET", key, *chain.from_iterable([pair for pair in fields.items() if pair[1] is not None]))
                )
        return writes

    def close(
        self, index: str, head: IndexHead, outcome: Outcome, status: Any, revision: int, early: bool = False
    ) -> None:
        assert outcome.level is not None
        head.close_seq += 1
        day = day_text(outcome.day)
        message: IndexClose = {
            "type": "index_close",
            "index": index,
            "seq": head.close_seq,
            "date": day,
            "level": outcome.level,
            "status": status,
            "revision": revision,
            "published": self._published,
            "record": self.record,
        }
        if outcome.carried:
            message["carried"] = [{"name": name, "date": str(dated)} for name, dated in outcome.carried]
        if revision and head.restating:
            message["cause"] = head.restating.cause
        if early:
            message["early"] = True
        payload, last = _encode({**message, **outcome.details} if outcome.details else message), head.last_close
        # The retained close is the latest day's, not a correction of an old one.
        is_latest = last is None or outcome.day >= last.date
        if is_latest:
            head.last_close = LastClose(outcome.day, outcome.level, status, revision)
        self._closes[index].append(payload)
        self.messages.append(Outbound(CLOSES, index, payload, is_latest))
        self.heads[index] = head
        fields = {"index": index, "date": day, "close": outcome.level, "status": status, "revision": revision}
        self.events.append(("info", "close", fields))
        for name, dated in outcome.carried:
            self.log("warning", "carried_price", index=index, date=day, instrument=name, carried_from=str(dated))

    def notice(self, index: str, head: IndexHead, day: date, notice: Notice) -> None:
        head.notice_seq += 1
        (kind, text, details), dated = notice, day_text(day)
        message: IndexNotice = {
            "type": "notice",
            "index": index,
            "seq": head.notice_seq,
            "date": dated,
            "kind": kind,
            "text": text,
            "published": self._published,
        }
        payload = _encode({**message, **details, **message})  # no detail replaces a field of the envelope
        self._notices[index].append(payload)
        self.messages.append(Outbound(NOTICES, index, payload))
        self.heads[index] = head
        fields = {"index": index, "date": dated, "text": text}
        if kind == "alert":
            fields["alert"] = details["alert"]
        self.events.append(("warning" if kind in _LOUD else "info", kind, fields))
