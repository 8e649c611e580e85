"""The product's commands as a user runs them, and broker clients that share no code with it."""

import csv
import json
import os
import subprocess
import sys
import threading
from itertools import count
from types import SimpleNamespace

import confluent_kafka
import paho.mqtt.client as paho

from daemon.embedded.servers import LOOPBACK, end_with_parent
from tests.servers import until

COMMAND = [sys.executable, "-m", "daemon"]
OUTPUT = ("index.ticks", "index.closes", "index.notices", "index.rejected")
_numbers = count()


def _environment(more):
    return {key: value for key, value in os.environ.items() if not key.startswith("INDEXD_")} | (more or {})


def indexd(*arguments, code=0, env=None, cwd=None):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, env=_environment(env), cwd=cwd, timeout=240
    )
    assert done.returncode == code, done.stderr
    return done


def table(done):
    return list(csv.DictReader(done.stdout.splitlines()))


def levels_of(rows):
    """The closes that stand, from CSV rows or from `index_close` messages in their order."""
    last = {(row["index"], row["date"]): (row["level"], row["status"]) for row in rows}
    return {key: value for key, value in last.items() if value[1] != "withdrawn"}


def write_messages(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


class Daemon:
    """`indexd run`, with its log."""

    def __init__(self, directory, *arguments, env=None):
        self.log_path = directory / f"daemon-{next(_numbers)}.log"
        self._events, self._read = [], 0
        with self.log_path.open("wb") as log, self.log_path.with_suffix(".out").open("wb") as out:
            self.process = subprocess.Popen(
                [*COMMAND, "run", *map(str, arguments)],
                cwd=directory,
                stdout=out,
                stderr=log,
                env=_environment({"INDEXD_HTTP": f"{LOOPBACK}:0", **(env or {})}),
                preexec_fn=end_with_parent(),
            )

    def events(self, name=None, **fields):
        """Every line must be JSON."""
        with self.log_path.open("rb") as log:
            log.seek(self._read)
            whole, newline, _ = log.read().rpartition(b"\n")
        self._read += len(whole + newline)
        self._events += [json.loads(line) for line in whole.splitlines()]
        return [each for each in self._events if name in (None, each["event"]) and fields.items() <= each.items()]

    def tail(self):
        return "\n".join(self.log_path.read_text().splitlines()[-25:])

    def wait_for(self, name, count=1, **fields):
        def found():
            is_running = self.process.poll() is None
            events = self.events(name, **fields)
            assert len(events) >= count or is_running, f"the daemon ended:\n{self.tail()}"
            return len(events) >= count and events[count - 1]

        return until(found, lambda: f"the event {name} {fields}:\n{self.tail()}")

    def ready(self):
        self.addresses = self.wait_for("ready")
        return self

    def broker(self):
        """The embedded MQTT broker of a daemon that is ready, to subscribe to."""
        url = self.addresses["mqtt"]
        return SimpleNamespace(url=url, port=int(url.rpartition(":")[2]))

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()


class _Subscriber:
    def __init__(self):
        self.received = []  # (topic in Kafka's spelling, key, payload)
        self._parsed = {}  # by topic: how much of `received` has been looked at, and the messages by index and seq

    def raw(self, topic):
        return [(key, payload) for each, key, payload in list(self.received) if each == topic]

    def messages(self, topic, **fields):
        """In order, with each repeat left out, once it is seen to be identical."""
        (first, seen), end = self._parsed.get(topic, (0, {})), len(self.received)
        self._parsed[topic] = end, seen
        for payload in (payload for each, _, payload in self.received[first:end] if each == topic):
            message = json.loads(payload)
            assert seen.setdefault((message.get("index"), message["seq"]), message) == message, "a seq was reused"
        return [message for message in seen.values() if fields.items() <= message.items()]

    def closes(self, **fields):
        return levels_of(sorted(self.messages("index.closes", **fields), key=lambda close: close["seq"]))

    def wait_for(self, topic, count=1, **fields):
        return until(lambda: len(found := self.messages(topic, **fields)) >= count and found, f"{topic} {fields}")

    def wait_for_closes(self, wanted, through="9999", **fields):
        def found():
            return {key: value for key, value in self.closes(**fields).items() if key[1] <= through}

        assert wanted
        until(lambda: found() == wanted, lambda: f"closes: {sorted(found().items() ^ wanted.items())[:6]} differ")


class KafkaClient(_Subscriber):
    """Reads from the start of the topics, which must exist."""

    def __init__(self, address, topics=OUTPUT):
        super().__init__()
        settings = {"bootstrap.servers": address, "log_level": 0, "broker.address.family": "v4"}
        self._producer = confluent_kafka.Producer(settings)
        self._consumer = confluent_kafka.Consumer(
            settings | {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        )
        known = self._consumer.list_topics(timeout=20).topics
        self._consumer.assign(
            [confluent_kafka.TopicPartition(topic, each, 0) for topic in topics for each in known[topic].partitions]
        )
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        while not self._closed.is_set():
            for record in self._consumer.consume(5000, 0.05):
                if not record.error():
                    self.received.append((record.topic(), (record.key() or b"").decode(), record.value()))

    def send(self, topic, *messages):
        for message in messages:
            self._producer.produce(topic, message if isinstance(message, bytes) else json.dumps(message), partition=0)
        assert self._producer.flush(30) == 0

    def close(self):
        self._closed.set()
        self._thread.join()
        self._consumer.close()


class MqttClient(_Subscriber):
    def __init__(self, port, topics=OUTPUT, prepare=lambda client: None):
        super().__init__()
        self.retained = []
        subscribed = threading.Event()
        filters = [(topic.replace(".", "/") + "/#", 1) for topic in topics] + [("index/rejected", 1)]
        name = f"subscriber-{os.getpid()}-{next(_numbers)}"
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_connect = lambda *_: client.subscribe(filters)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._take
        client.reconnect_delay_set(0.05, 0.2)
        prepare(client)
        client.connect(LOOPBACK, port)
        client.loop_start()
        assert subscribed.wait(30)

    def _take(self, client, userdata, message):
        levels = message.topic.split("/", 2)
        item = ".".join(levels[:2]), "".join(levels[2:]), message.payload
        self.received.append(item)
        if message.retain:
            self.retained.append(item)

    def send(self, topic, *messages, retain=False):
        for message in messages:
            payload = message if isinstance(message, bytes) else json.dumps(message)
            sent = self._client.publish(topic.replace(".", "/"), payload, qos=1, retain=retain)
        sent.wait_for_publish(30)

    def is_connected(self):
        return self._client.is_connected()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
