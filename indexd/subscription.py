"""`subscribe`: an outbound topic with no repeats, and for closes with no gaps."""

import json
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Mapping
from contextlib import aclosing
from os import PathLike
from typing import Any

from daemon.settings import Settings, load_settings
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import CLOSES, OUTPUT_TOPICS
from indexd.errors import Unreachable
from indexd.http_client import get
from indexd.reporter import Reporter
from indexd.servers import needs_broker, outages_reported
from indexd.topics import keys_of, outbound_topic, tail_of

Message = dict[str, Any]
_RETRY_SECONDS = 1


class _InOrder:
    """Passes on each index's messages once, in the order of their `seq` unless the broker refused one at first."""

    def __init__(self, topic: str, http: str | None, after: Mapping[str, int], from_start: bool) -> None:
        self._topic, self._http, self._from_start = topic, http if topic == CLOSES else None, from_start
        self._last = dict(after)
        self._gaps: dict[str, list[range]] = {}  # a notice or a rejection that was refused comes after later ones

    async def take(self, payload: bytes) -> AsyncIterator[Message]:
        if payload.startswith(b"8=FIX"):
            yield {"type": "fix", "text": payload.decode(errors="replace")}
            return
        try:
            message: Message = json.loads(payload)
            index, seq = message.get("index", ""), int(message["seq"]) if self._topic in OUTPUT_TOPICS else None
        except (ValueError, TypeError, KeyError, AttributeError):
            Reporter().warn(f"{self._topic}: left out {payload!r:.80}, which is not a message of indexd's")
            return
        if seq is None:
            yield message
            return
        last = self._last.setdefault(index, 0 if self._from_start else seq - 1)
        if seq > last + 1 and self._http:
            async for missed in self._fetch(index, seq):
                yield missed
        elif seq > last + 1 and self._topic == CLOSES:
            Reporter().warn(f"closes of {index} between seq {last} and {seq} may be missing; give `http` to fetch them")
        elif seq > last + 1:
            self._gaps.setdefault(index, []).append(range(last + 1, seq))
        if seq > last or self._fills_a_gap(index, seq):
            self._last[index] = max(seq, last)
            yield message

    def _fills_a_gap(self, index: str, seq: int) -> bool:
        gaps = self._gaps.get(index, [])
        for number, gap in enumerate(gaps):
            if seq in gap:
                gaps[number : number + 1] = filter(None, (range(gap.start, seq), range(seq + 1, gap.stop)))
                return True
        return False

    async def catch_up(self) -> AsyncIterator[Message]:
        """On connecting. A gap would otherwise show only with the next close, which may be a day away."""
        for index in list(self._last) if self._http else ():
            async for missed in self._fetch(index, None):
                yield missed

    async def _fetch(self, index: str, before: int | None) -> AsyncIterator[Message]:
        """There may be none, because `seq` leaps after a restore."""
        from asyncio import to_thread
        from urllib.parse import quote

        assert self._http is not None
        path = f"/api/indices/{quote(index, safe='')}/closes?after={self._last[index]}"
        while path:
            page = await to_thread(get, self._http, path)
            for close in page["items"]:
                if before is not None and close["seq"] >= before:
                    return
                self._last[index] = close["seq"]
                yield close
            path = page["next"]


def subscribe(
    topic: str = CLOSES,
    *,
    index: str | Iterable[str] = (),
    kafka: str | None = None,
    mqtt: str | None = None,
    http: str | None = None,
    topic_prefix: str | None = None,
    from_start: bool = False,
    after: Mapping[str, int] | None = None,
    data_dir: str | PathLike[str] | None = None,
    definitions: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> AsyncGenerator[Message, None]:
    """An outbound topic's messages as dicts, each once. Closes that the broker skips are fetched from `http`.

    `after` has, by index, the last `seq` that the caller already holds. Raises `Unreachable` if a server does not
    answer at first. After that an outage is a warning, and the subscription goes on when it ends.
    """
    http = http and http.removeprefix("http://").rstrip("/")
    brokers = {"kafka": kafka, "mqtt": mqtt, "topic_prefix": topic_prefix}
    settings = load_settings(config, **brokers, http=http, data_dir=data_dir, definitions=definitions)
    settings, topic = needs_broker(settings), outbound_topic(topic)
    keys = keys_of(topic, [index] if isinstance(index, str) else list(index or ()), settings)
    if after and keys and not after.keys() <= keys:
        raise BadInput(f"after: names {min(after.keys() - keys)}, which is not among `index`")
    order = _InOrder(topic, settings.http, after or {}, from_start)
    return _messages(settings, topic, keys, bool(kafka or (settings.kafka and not mqtt)), from_start, order)


async def _messages(
    settings: Settings, topic: str, keys: set[str], on_kafka: bool, from_start: bool, order: _InOrder
) -> AsyncGenerator[Message, None]:
    from asyncio import sleep

    tail, has_connected, is_down = tail_of(settings, topic, on_kafka, from_start), False, False
    while True:
        try:
            with outages_reported(settings):
                async with aclosing(tail.read()) as received:
                    async for item in received:
                        if item is None:
                            async for message in order.catch_up():
                                yield message
                            has_connected, is_down = True, False
                        elif not keys or item[0] in keys:
                            async for message in order.take(item[1]):
                                yield message
        except Unreachable as outage:
            if not has_connected:
                raise
            if not is_down:
                Reporter().warn(f"the subscription to {topic} is interrupted, and will go on: {outage}")
            is_down = True
        await sleep(_RETRY_SECONDS)
