"""Workers that share the indices, die and freeze, while the market flows."""

import signal

from tests.clients import indexd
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
