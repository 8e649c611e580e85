"""A Redis as a file that does not depend on the server's own format.

`python -m tests.formats.dump FOLDER` makes the fixture of a new stored format, from the simulated market.
"""

import gzip
import json
import sys
from base64 import b64decode, b64encode
from contextlib import ExitStack
from datetime import timedelta
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from indexcalc.messages.codec import plain
from indexd.demo.market import Market, weekdays
from tests.clients import Daemon, MqttClient, indexd, write_messages
from tests.servers import Mosquitto, Valkey
from tests.support import day

SETTINGS = ("--clock", "feed", "--start", "2025-02-14")
SESSION = "2025-03-05"


def _text(value):
    return b64encode(value).decode()


def save(client, path):
    content = {}
    for key in sorted(client.keys()):
        if client.type(key) == b"list":
            content[key.decode()] = [_text(value) for value in client.lrange(key, 0, -1)]
        else:
            content[key.decode()] = {name.decode(): _text(value) for name, value in client.hgetall(key).items()}
    path.write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))


def load(client, path):
    for key, values in json.loads(gzip.decompress(path.read_bytes())).items():
        if isinstance(values, list):
            client.rpush(key, *map(b64decode, values))
        else:
            client.hset(key, mapping={name: b64decode(value) for name, value in values.items()})


def make(folder):
    """Twelve days of all ten indices, a restatement, a rejection, and a session that is stopped at 17:00 UTC."""
    market, days = Market(day(SETTINGS[-1])), list(islice(weekdays(day(SETTINGS[-1])), 13))
    messages = market.reference(days[0]) + [each for when in days for each in market.closes(when)]
    messages.append(market.dividend("BIRCH", day(SESSION)))
    messages += [each for step in islice(market.session(day(SESSION), timedelta(hours=1)), 10) for each in step]
    with TemporaryDirectory() as name, ExitStack() as stack:
        scratch = Path(name)
        valkey, broker = stack.enter_context(Valkey(scratch / "r")), stack.enter_context(Mosquitto(scratch / "m"))
        daemon = Daemon(scratch, "--redis", valkey.url, "--mqtt", broker.url, *SETTINGS).ready()
        client = MqttClient(broker.port)
        indexd("feed", write_messages(scratch / "in.jsonl", map(plain, messages)), "--mqtt", broker.url)
        client.wait_for("index.ticks", index="SOLBKSEW", time=f"{SESSION}T17:00:00.000+00:00")
        client.send(
            "market.quotes", b"{oops", {"type": "close", "instrument": "ELM", "date": "2025-02-20", "price": 80}
        )
        client.wait_for("index.notices", kind="restatement")
        assert daemon.stop() == 0
        folder.mkdir(exist_ok=True)
        save(valkey.client(), folder / "redis.json.gz")
        export = indexd("export", "--redis", valkey.url).stdout
        (folder / "export.jsonl.gz").write_bytes(gzip.compress(export.encode(), mtime=0))
        (folder / "last-tick.json").write_text(json.dumps(client.messages("index.ticks", index="SOLBKSEW")[-1]) + "\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
