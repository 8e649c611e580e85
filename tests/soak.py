"""`python -m tests.soak [MINUTES [SEED]]`: two workers under load, with kills, cut links and Redis failovers.

The market is simulated: ten indices, with trades, and corrections up to a month back. Nothing may be lost.
"""

import json
import sys
import time
from collections import Counter
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from random import Random
from tempfile import mkdtemp

from daemon.embedded.servers import LOOPBACK, free_port
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import TOPIC_OF, plain
from indexd.demo.market import weekdays
from tests.clients import OUTPUT, Daemon, KafkaClient, indexd
from tests.load import SETTINGS, START, Load
from tests.proxy import Proxy
from tests.servers import Tansu, Valkey, until
from tests.support import day

_DAY_SECONDS = 3


class BusyLoad(Load):
    """A fact counts as sent once the broker has acknowledged it."""

    ticks = 0

    def _flow(self):
        random = Random(0)
        for today in weekdays(day(START)):
            began, messages = time.monotonic(), [] if self.sent else self._market.reference(today)
            for step in self._market.session(today, timedelta(minutes=10)):
                messages += step[:-1]
            messages += self._market.closes(today, after_session=True)
            facts = [plain(each) for each in messages if isinstance(each, Fact)]
            ticks = [plain(each) for each in messages if not isinstance(each, Fact)]
            if self.sent and random.random() < 0.3:
                wrong = random.choice([each for each in self.sent[-2000:] if "price" in each])
                facts.append(wrong | {"price": round(wrong["price"] * 1.002, 4), "as_of": f"{today}T00:00:00Z"})
            with self.flowing:
                if self._is_done:
                    return
                for topic in {TOPIC_OF[each["type"]] for each in facts + ticks}:
                    self.client.send(topic, [each for each in ticks + facts if TOPIC_OF[each["type"]] == topic])
                clocks = [{"type": "clock", "time": f"{today}T{hour}:00:00Z"} for hour in (15, 17, 19)]
                self.client.send("index.control", [*clocks, {"type": "clock", "time": f"{today}T23:59:59Z"}])
                self.sent += facts
                self.ticks += len(ticks)
                self.last_day = str(today)
            time.sleep(max(0, began + _DAY_SECONDS - time.monotonic()))


class Deployment:
    """Each worker reaches Redis through a relay of its own, as through a managed endpoint. Each method is a fault."""

    def __init__(self, directory, stack, random):
        self._directory, self._stack, self._random = directory, stack, random
        tansu = Tansu(directory / "tansu")
        self.kafka = self._relay(tansu.port)
        tansu.advertised = self.kafka.address
        stack.enter_context(tansu)
        self.master = self._redis()
        self._replica = self._follower()
        self._endpoints = [self._relay(self.master.port) for _ in range(2)]
        self.all_workers = []
        self.workers = [self._start(each).ready() for each in self._endpoints]

    def _relay(self, port):
        relay = Proxy(port)
        self._stack.callback(relay.close)
        return relay

    def _redis(self, *settings):
        place = self._directory / f"redis-{free_port()}"
        return self._stack.enter_context(Valkey(place, "--repl-diskless-sync-delay", "0", *settings))

    def _follower(self):
        replica = self._redis("--replicaof", LOOPBACK, str(self.master.port))
        until(lambda: replica.client().info("replication")["master_link_status"] == "up")
        return replica

    def _start(self, endpoint):
        where = "--redis", f"redis://{endpoint.address}", "--kafka", self.kafka.address
        self.all_workers.append(Daemon(self._directory, *where, *SETTINGS, env={"INDEXD_REDIS_REPLICAS": "1"}))
        self._stack.callback(self.all_workers[-1].kill)
        return self.all_workers[-1]

    def _pause(self):
        time.sleep(self._random.uniform(0.2, 9))

    def _cut(self, relay):
        relay.cut()
        self._pause()
        relay.is_cut = False

    def kill_a_worker(self):
        number = self._random.randrange(2)
        self.workers[number].kill()
        self._pause()
        self.workers[number] = self._start(self._endpoints[number])

    def kill_both_workers(self):
        for worker in self.workers:
            worker.kill()
        self.workers = [self._start(each) for each in self._endpoints]

    def cut_redis(self):
        self._cut(self._random.choice(self._endpoints))

    def cut_kafka(self):
        self._cut(self.kafka)

    def fail_redis_over(self):
        """The old master dies, or is demoted and keeps its clients for a while."""
        old, self.master = self.master, self._replica
        if self._random.random() < 0.5:
            old.kill()
        else:
            old.client().replicaof(LOOPBACK, free_port())
        self.master.client().replicaof("NO", "ONE")
        for endpoint in self._endpoints:
            endpoint.port = self.master.port
        self._replica = self._follower()
        self._pause()
        old.kill()


def soak(minutes, seed, directory):
    random, faults = Random(seed), Counter()
    with ExitStack() as stack:
        deployment = Deployment(directory, stack, random)
        client = KafkaClient(deployment.kafka.address)
        stack.callback(client.close)
        load, end = BusyLoad(client, directory), time.monotonic() + 60 * minutes
        kinds = ["kill_a_worker", "kill_a_worker", "kill_both_workers", "cut_redis", "cut_kafka", "fail_redis_over"]
        while time.monotonic() < end:
            for kind in random.sample(kinds, len(kinds)):
                if time.monotonic() < end:
                    time.sleep(random.uniform(2, 25))
                    assert all(each.process.poll() is None for each in deployment.workers), "a worker ended by itself"
                    getattr(deployment, kind)()
                    faults[kind] += 1
                    print(time.strftime("%T"), kind, "at", load.last_day, flush=True)
        closes, url = load.finish(), deployment.master.url
        stored = {
            json.dumps(json.loads(line), sort_keys=True)
            for line in indexd("export", "--redis", url).stdout.splitlines()
        }
        assert not [fact for fact in load.sent if json.dumps(fact, sort_keys=True) not in stored], (
            "facts are missing from the record"
        )
        counts = {topic: len(client.messages(topic)) for topic in OUTPUT}  # this fails if a seq has two meanings
        print(indexd("verify", "--redis", url).stderr.strip())
    errors = Counter(event["event"] for each in deployment.all_workers for event in each.events(level="error"))
    print(f"faults: {dict(faults)}\nerrors logged: {dict(errors)}\npublished: {counts}")
    print(f"all {len(load.sent)} facts are in the record; {load.ticks} ticks sent; {len(closes)} closes equal calc's")


if __name__ == "__main__":
    minutes, seed = (*sys.argv[1:], *("30", "1")[len(sys.argv) - 1 :])
    print("logs are in", place := mkdtemp(prefix="indexd-soak-"), flush=True)
    soak(float(minutes), int(seed), Path(place))
