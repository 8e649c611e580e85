"""A preview says what the daemon then does, for drawn definitions of every method."""

import os
from datetime import timedelta
from random import Random

from daemon.closing import preview
from indexcalc.messages.codec import parse
from tests.daemon.stepped import Stepped, archive_of
from tests.equities import clock
from tests.simulation.markets import draw

SEEDS = int(os.environ.get("PREVIEW_SEEDS", 12))


async def test_the_closes_that_are_sent_are_those_that_the_preview_counted(valkey):
    changed = 0
    for seed in range(SEEDS):
        random = Random(seed)
        days, definitions, messages = draw(random, [["futures", "equity", "bond"][seed % 3]])
        facts = [each for each in messages if "date" in each]
        late, cancelled = random.sample(facts, 3), [each | {"cancelled": True} for each in random.sample(facts, 1)]
        async with archive_of(valkey) as archive:
            await archive.store.do("FLUSHALL")
            daemon = await Stepped(archive).start(*definitions)
            await daemon.send(*(each for each in facts if each not in late), clock(f"{days[-1] + timedelta(2)}T12:00Z"))
            before = {each.id: len(await archive.closes(each.id)) for each in definitions}
            effects = await preview.of_refs(archive, [], [*map(parse, late + cancelled)])
            await daemon.send(*late, *cancelled)
            sent = {index: (await archive.closes(index))[count:] for index, count in before.items()}
        dates = {index: sorted(close["date"] for close in closes) for index, closes in sent.items() if closes}
        foreseen = {each.index: (each.closes, str(each.first), str(each.last)) for each in effects}
        assert foreseen == {index: (len(each), each[0], each[-1]) for index, each in dates.items()}, seed
        for each in (each for each in effects if each.largest_on):
            assert each.would_be in [
                close["level"] for close in sent[each.index] if close["date"] == str(each.largest_on)
            ]
        changed += len(effects)
    assert changed > SEEDS / 2
