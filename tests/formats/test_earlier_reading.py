"""Closes that an earlier release published under a reading that has since been corrected."""

import asyncio
import gzip

import pytest

from daemon.store.archive import Archive
from daemon.store.connection import Store, connect
from indexd import backup, verification
from tests.clients import indexd, table
from tests.formats.dump import load
from tests.formats.earlier_reading import DAYS, FOLDER, NEXT_DAY, SETTINGS, messages, prices
from tests.support import book_of, engine, levels

CORRECTED = "2024-01-29"


def ask(valkey, question):
    """What a command would do, without the cost of starting one."""

    async def session():
        store = Store(connect(valkey.url))
        try:
            return await question(Archive(store))
        finally:
            await store.close()

    return asyncio.run(session())


def differing(valkey):
    verdict = ask(valkey, lambda archive: verification.verify(archive, ["CIBCCATB", "SOLBCCTF"], lambda _: None))
    return [(index, when) for when, index, _, _ in verdict.differences]


def restore(valkey, lines):
    valkey.client().flushall()
    ask(valkey, lambda archive: backup.restore(archive, backup.Restored(lines, "backup"), lambda _: None))


async def exported(archive):
    return [line async for line in backup.export(archive)]


def evaluation(name, when, price):
    return {"type": "evaluation", "instrument": name, "date": when, "bid": price, "ask": price}


@pytest.mark.parametrize("source", ["redis", "export"])
def test_they_stand_until_they_are_restated(source, valkey, mosquitto, run, subscribe):
    if source == "redis":
        load(valkey.client(), FOLDER / "redis.json.gz")
        verdict = table(done := indexd("verify", "--redis", valkey.url, code=1))
        assert "`indexd restate SOLBCCTF`" in done.stderr
        assert [(row["index"], row["date"]) for row in verdict] == [("SOLBCCTF", when) for when in DAYS]
        # Until the coupon is paid, only the yield and the like are other.
        assert [row["recalculated"].endswith("other details") for row in verdict] == [True] * 3 + [False] * 8
    else:
        restore(valkey, gzip.decompress((FOLDER / "export.jsonl.gz").read_bytes()).splitlines())
    servers, client = ("--redis", valkey.url, "--mqtt", mosquitto.url), subscribe(mosquitto)
    daemon = run(*servers, *SETTINGS).ready()
    [alert] = client.wait_for("index.notices", alert="reading_corrected")
    assert [alert[key] for key in ("index", "first", "last", "count")] == ["SOLBCCTF", DAYS[0], DAYS[-1], 11]

    # The next close does not go on from the old snapshot.
    client.send("market.evaluations", *prices(NEXT_DAY))
    client.send("index.control", {"type": "clock", "time": f"{NEXT_DAY}T23:00:00Z"})
    client.wait_for("index.closes", 2, date=NEXT_DAY)
    right = levels(engine("SOLBCCTF", DAYS[0]), book_of(*messages(), *prices(NEXT_DAY)), NEXT_DAY)
    assert client.closes(index="SOLBCCTF") == {("SOLBCCTF", NEXT_DAY): (right[NEXT_DAY], "ok")}

    # After a restart or a restore, every day is run again for a bond that is no member, and one price is corrected.
    assert daemon.stop() == 0
    if source == "export":
        restore(valkey, ask(valkey, exported))
    daemon = run(*servers, *SETTINGS).ready()
    corrections = evaluation("ASH", DAYS[1], 50), evaluation("OAK", CORRECTED, 101)
    client.send("market.evaluations", *corrections)
    [notice] = client.wait_for("index.notices", kind="restatement")
    assert (notice["first"], notice["count"]) == (CORRECTED, 1)
    assert notice["cause"].endswith("under a corrected reading")
    assert len(client.messages("index.closes")) == 3
    assert differing(valkey) == [("SOLBCCTF", when) for when in DAYS if when != CORRECTED]
    assert len(daemon.events("alert", alert="reading_corrected")) == (source == "export")
