"""What must hold of a world once all its messages have arrived."""

import json
from collections import Counter
from contextlib import suppress

from daemon.closing.commit import details_checksum
from daemon.store.archive import standing
from indexcalc.errors import Waiting
from indexcalc.messages.codec import parse
from indexcalc.tick_closes import Cut
from indexd.sources import book_of


def _streams(published):
    """Each topic's and index's messages, without repeats."""
    streams = {}
    for topic, key, payload, _ in published:
        message = json.loads(payload)
        assert streams.setdefault((topic, key), {}).setdefault(message["seq"], message) == message, "one seq, two texts"
    for (topic, _), stream in streams.items():
        in_order = sorted(stream) if topic == "index.ticks" else list(range(1, len(stream) + 1))
        assert list(stream) == in_order, "a message was lost or overtaken"
    return {name: list(stream.values()) for name, stream in streams.items()}


def _calculated(engine, book, end):
    """What `calc` gives for the days that have ended."""
    definition, outcomes = engine.definition, []
    with suppress(Waiting):
        for _, outcome in engine.run(book, Cut.of(definition).next_day(end)):
            if definition.fixing_time(outcome.day) <= end:
                outcomes.append(outcome)
    return outcomes


def _check_index(engine, book, end, closes, notices):
    revisions = Counter()
    for close in closes:
        assert close["revision"] == revisions[close["date"]]
        revisions[close["date"]] += 1
    definition, outcomes = engine.definition, _calculated(engine, book, end)
    found = {close["date"]: (close["level"], close["status"], details_checksum(close)) for close in standing(closes)}
    expected = {}
    for outcome in outcomes:
        day = str(outcome.day)
        in_grace = end < definition.fixing_time(outcome.day) + 60 * definition.grace_minutes
        if in_grace and day not in found and (outcome.carried or outcome.unpriced):
            break
        if outcome.level is not None:
            expected[day] = outcome.level, outcome.status, details_checksum(outcome.details)
    assert found == expected, f"{engine.id} differs from calc"
    said = {(notice["kind"], notice["text"]) for notice in notices}
    for outcome in outcomes:
        if str(outcome.day) in found:
            assert {(notice.kind, notice.text) for notice in outcome.notices} <= said, f"{engine.id} {outcome.day}"


async def check(world):
    assert world.log.getvalue() == ""
    definitions, messages, end = world.scenario
    streams, seen = _streams([*world.published, *world.ticks]), world.store.seen
    assert ("index.rejected", "") not in streams
    book = book_of([parse(message) for message in messages], definitions)
    for engine in world.engines:
        closes, notices = (streams.get((topic, engine.id), []) for topic in ("index.closes", "index.notices"))
        assert closes == await world.archive.closes(engine.id)
        _check_index(engine, book, end, closes, notices)
        seen.update(close["status"] for close in closes)
        seen["restated"] += sum(close["revision"] > 0 for close in closes)
    seen["ticks"] += len(world.ticks)
    return +seen
