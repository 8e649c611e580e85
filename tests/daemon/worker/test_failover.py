"""Workers that share the indices, die and freeze, while the market flows."""

import json
import signal
from itertools import count

import rtoml

from daemon.store.archive import shard_for
from tests.clients import OUTPUT, indexd
from tests.equities import clock, trade
from tests.indexcalc.equity.support import PLAIN, july, prices
from tests.load import SETTINGS, Load
from tests.servers import until


def shards(daemon):
    events = daemon.events("assigned")
    return set(events[-1]["shards"]) if events else set()


def share_the_work(first, second):
    until(lambda: shards(first) and shards(first) ^ shards(second) == set(range(8)) and shards(second), "a rebalance")


def test_a_killed_workers_indices_move_to_another(valkey, kafka, run, subscribe, tmp_path):
    workers = [run("--redis", valkey.url, "--kafka", kafka.address, *SETTINGS) for _ in range(2)]
    for worker in workers:
        worker.ready()
    share_the_work(*workers)
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    closed = [{event["index"] for event in worker.events("close")} for worker in workers]
    assert all(closed) and not closed[0] & closed[1]
    assert sorted(len([index for index in own if index.startswith("SOLH")]) for own in closed) == [0, 6]
    next(worker for worker in workers if 0 in shards(worker)).kill()  # the one that keeps the record
    load.finish()
    load.assert_no_gap_and_no_restatement()
    indexd("verify", "--redis", valkey.url)


def test_a_frozen_worker_that_wakes_commits_nothing(valkey, kafka, run, subscribe, tmp_path):
    arguments = ("--redis", valkey.url, "--kafka", kafka.address, *SETTINGS)
    frozen = run(*arguments).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    frozen.process.send_signal(signal.SIGSTOP)
    other = run(*arguments).ready()
    load.progress()
    assert shards(other) == set(range(8))
    frozen.process.send_signal(signal.SIGCONT)
    frozen.wait_for("fenced")
    share_the_work(frozen, other)
    load.finish()
    load.assert_no_gap_and_no_restatement()


def test_with_mqtt_alone_a_second_daemon_stands_by(valkey, mosquitto, run, subscribe, tmp_path):
    arguments = ("--redis", valkey.url, "--mqtt", mosquitto.url, *SETTINGS)
    active = run(*arguments).ready()
    load = Load(subscribe(mosquitto), tmp_path)
    standby = run(*arguments)
    standby.wait_for("standby")
    load.progress()
    assert not standby.events("close")
    active.process.send_signal(signal.SIGSTOP)
    standby.wait_for("close")
    active.process.send_signal(signal.SIGCONT)
    active.wait_for("standby")
    load.progress()
    standby.kill()
    load.finish()
    load.assert_no_gap_and_no_restatement()


def test_a_workers_own_indices_tick_on_while_others_come_and_go(valkey, kafka, run, subscribe, tmp_path):
    names = [f"T{n}" for n in range(8)]
    (tmp_path / "own").mkdir()
    for name in names:
        keys = {"id": name, "ric": f".{name}", "decimals": 2, "ticks": {"open": "09:00", "beat_seconds": 0}}
        (tmp_path / "own" / f"{name}.toml").write_text(rtoml.dumps(PLAIN | keys))
    (tmp_path / "indexd.toml").write_text(
        f'index = {names}\nclock = "feed"\nkafka_session_seconds = 4\n'
        '[[vendor]]\nname = "late"\nstyle = "reuters"\ndelay_seconds = 3600\n'
    )
    where = "--redis", valkey.url, "--kafka", kafka.address, "--definitions", tmp_path / "own"
    workers = [run(*where, "--config", tmp_path / "indexd.toml").ready()]
    client, minutes = subscribe(kafka, *OUTPUT, "vendor.late"), count()

    def trade_and_wait(*more):
        time = f"{july(2)}T15:{50 + (minute := next(minutes))}:00-04:00"
        client.send("market.quotes", *more, trade("A", time, 102 + 2 * minute))
        client.send("index.control", clock(time))
        client.wait_for("index.ticks", len(names), level=f"{101 + minute}.00")
        return trade("A", time, 102 + 2 * minute)

    def assert_ticked_on(worker, since):
        """An index that is loaded anew leaps past every `seq` that may be in use."""
        own = [
            name for name in names if all(shard_for(name, 8) in each["shards"] for each in worker.events("assigned"))
        ]
        assert own
        for name in own:
            numbers = [tick["seq"] for tick in client.messages("index.ticks", index=name)][since:]
            assert numbers == list(range(numbers[0], numbers[-1] + 1)) and len(numbers) > 1
        return own

    trade_and_wait(*prices("A", 100), *prices("B", 50))
    workers.append(run(*where, "--config", tmp_path / "indexd.toml").ready())
    share_the_work(*workers)
    trade_and_wait()
    assert_ticked_on(workers[0], 0)

    keeper, survivor = sorted(workers, key=lambda worker: 0 not in shards(worker))
    keeper.kill()
    until(lambda: len(shards(survivor)) == 8, "a failover")
    last = trade_and_wait(trade("B", f"{july(2)}T15:51:30-04:00", 50))
    own = assert_ticked_on(survivor, -2)
    client.send("market.quotes", last | {"cancelled": True})
    client.send("index.control", clock(f"{july(2)}T17:00:00-04:00"))
    closes = client.wait_for("index.closes", len(names), date=july(2))
    assert {close["level"] for close in closes} == {"102.00"}  # from a trade that the dead worker had read

    def delayed():
        records = (json.loads(payload) for key, payload in client.raw("vendor.late") if key[1:] in own)
        return {record["Fields"]["TRDPRC_1"] for record in records if record["Type"] == "Update"}

    until(lambda: {"102.00", "103.00"} <= delayed(), "the ticks that the vendor feed was holding back")
