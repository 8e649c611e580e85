"""From format 1: killed at every step, and met by a worker of the last release."""

import gzip
import json
from itertools import count

import pytest

from daemon.closing import packing
from daemon.logs import make_log
from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.connection import Store
from daemon.store.migration import migrate
from indexcalc.errors import BadInput
from indexd import backup
from tests import release
from tests.daemon.stepped import Stepped, archive_of
from tests.formats.dump import load
from tests.formats.earlier_reading import DAYS, FOLDER, NEXT_DAY, SETTINGS, prices
from tests.support import engine

DEFINITIONS = [engine(index, DAYS[0]).definition for index in ("CIBCCATB", "SOLBCCTF")]
EXPORT = gzip.decompress((FOLDER / "export.jsonl.gz").read_bytes()).splitlines()


class Killed(BaseException):
    pass


class Mortal(Store):
    """Its process is killed just after so many commands have changed what Redis holds."""

    changes_left = -1

    async def call(self, command):
        before = (await self.client.info("persistence"))["rdb_changes_since_last_save"]
        reply = await super().call(command)
        if (await self.client.info("persistence"))["rdb_changes_since_last_save"] != before:
            self.changes_left -= 1
            if self.changes_left == 0:
                raise Killed
        return reply


async def upgrade(archive, source):
    if source == "export":
        meta = await archive.store.fields(layout.META)
        if not meta or "importing" in meta:
            await backup.restore(archive, backup.Restored(EXPORT, "export"), lambda _: None)
    await migrate(archive.store, make_log("error"))
    daemon = await Stepped(archive).start(*DEFINITIONS)
    await daemon.workers[0].reader.save()
    return daemon


async def outcome(daemon):
    """All that is on record once the next day has closed and an old one has been corrected, without times."""
    correction = {"type": "settlement", "instrument": "CGBH2024", "date": DAYS[3], "price": 111}
    await daemon.send(*prices(NEXT_DAY), correction, {"type": "clock", "time": f"{NEXT_DAY}T23:00:00Z"})
    lines = [json.loads(line) async for line in backup.export(daemon.archive)]
    for line in lines:
        for key in ("published", "since", "seq"):
            line.get("message", {}).pop(key, None)
        line.pop("received", None)
        line["unsent"] = sorted(line.get("unsent", ()))  # its values are seqs too
    return lines


@pytest.mark.parametrize("source", ["redis", "export"])
async def test_it_can_be_killed_at_any_step_and_run_again(source, valkey, monkeypatch):
    monkeypatch.setattr(packing, "DUE_MESSAGES", 4)
    client, store = valkey.client(), Mortal.open(valkey.url)
    outcomes = []
    for step in count(1):
        client.flushall()
        if source == "redis":
            load(client, FOLDER / "redis.json.gz")
        store.changes_left = step
        try:
            await upgrade(Archive(store), source)
        except* Killed:
            pass
        was_killed = store.changes_left <= 0
        async with archive_of(valkey) as archive:
            outcomes.append(await outcome(await upgrade(archive, source)))
        if not was_killed:
            break
    await store.close()
    assert step > 25
    for each in outcomes:
        assert each == outcomes[-1]
    assert client.hget(layout.META, "format") == b"2" and not client.hexists(layout.META, "migrating")
    closes = [line["message"] for line in outcomes[-1] if line.get("record") == "close"]
    earlier = [line["message"] for line in map(json.loads, EXPORT) if line.get("record") == "close"]
    assert all(any(close.items() <= old.items() for close in closes) for old in earlier)
    assert [close["date"] for close in closes if close["revision"]] == [DAYS[3]]


async def test_a_later_export_is_refused():
    with pytest.raises(BadInput, match="has format 3"):
        backup.Restored([EXPORT[0].replace(b'"format":1', b'"format":3'), *EXPORT[1:]], "export")


def content(client):
    return {key: client.dump(key) for key in client.scan_iter() if not key.endswith(b":lease")}


async def test_a_worker_of_the_last_release_stops_and_writes_nothing(valkey, mosquitto, run, subscribe, tmp_path):
    try:
        old = release.install(tmp_path / "release")
    except LookupError as error:
        pytest.skip(str(error))
    client, arguments = valkey.client(), ("--redis", valkey.url, "--mqtt", mosquitto.url, *SETTINGS)
    load(client, FOLDER / "redis.json.gz")
    running, subscriber = run(*arguments, env=old).ready(), subscribe(mosquitto)
    async with archive_of(valkey) as archive:
        await migrate(archive.store, make_log("error"))
    migrated = content(client)
    subscriber.send("market.quotes", *prices(NEXT_DAY), {"type": "clock", "time": f"{NEXT_DAY}T23:00:00Z"})
    for worker in (running, run(*arguments, env=old)):
        assert worker.process.wait(60) == 2
        assert "Redis holds format 2; this indexd reads format 1" in worker.tail()
    assert content(client) == migrated and not subscriber.messages("index.closes")
