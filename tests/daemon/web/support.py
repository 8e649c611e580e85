"""A daemon with a small simulated market, and a client of its HTTP port."""

import json
from datetime import datetime, timedelta
from http.client import HTTPConnection
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families

from consumers.definitions import SHIPPED
from tests.clients import Daemon, MqttClient, write_messages
from tests.equities import clock, closes, fx, share, trade
from tests.servers import Mosquitto, Valkey, until

FIRST, LAST = "2024-02-26", "2024-03-19"
MARKUP = "<img src=x onerror=alert(1)>"


class Port:
    def __init__(self, url):
        self.url, self.address = url, url.removeprefix("http://")

    def request(self, path, method="GET"):
        connection = HTTPConnection(self.address, timeout=60)
        connection.request(method, path)
        with connection.getresponse() as response:
            found = SimpleNamespace(status=response.status, headers=response.headers, text=response.read().decode())
        connection.close()
        return found

    def get(self, path, status=200):
        response = self.request(path)
        assert response.status == status, response.text
        return json.loads(response.text)

    def pages(self, path):
        """The items of every page."""
        items = []
        while path:
            page = self.get(path)
            items, path = items + page["items"], page["next"]
        return items

    def wait_until_ready(self):
        until(lambda: self.request("/readyz").status == 200, lambda: self.request("/readyz").text)
        return self

    def wait_for(self, index, condition):
        def found():
            response = self.request(f"/api/indices/{index}")
            return response.status == 200 and condition(row := json.loads(response.text)) and row

        return until(found, lambda: self.request(f"/api/indices/{index}").text)

    def families(self):
        return list(text_string_to_metric_families(self.request("/metrics").text))

    def metrics(self):
        """By name, or by name and label values."""
        samples = (sample for family in self.families() for sample in family.samples)
        return {(each.name, *each.labels.values()) if each.labels else each.name: each.value for each in samples}


def port_of(daemon):
    return Port(daemon.wait_for("starting")["http"])


class Market:
    """SOLBKSEW and its copy MINE have closed through a rebalance, with one day restated. CIBCCATB has no prices."""

    def __init__(self, directory, stack):
        self._directory, self._stack = directory, stack
        self.valkey = stack.enter_context(Valkey(directory / "valkey"))
        self.mosquitto = stack.enter_context(Mosquitto(directory / "mosquitto"))
        (definitions := directory / "definitions").mkdir()
        body = (SHIPPED / "SOLBKSEW.toml").read_text().partition("method =")[2]
        (definitions / "mine.toml").write_text(f'id = "MINE"\nname = "{MARKUP}"\nmethod ={body}')
        self.arguments = ["--redis", self.valkey.url, "--mqtt", self.mosquitto.url, "--definitions", definitions]
        self.arguments += ["--clock", "feed", "--start", FIRST]
        self.arguments += ["--index", "SOLBKSEW", "--index", "MINE", "--index", "CIBCCATB"]
        self.daemon = self.start()
        self.port, self.client = port_of(self.daemon), MqttClient(self.mosquitto.port)
        stack.callback(self.client.close)
        facts = [share("A"), share("B"), share("C", "2024-03-01"), *fx(FIRST, *[1.25] * 23)]
        for name, price, step in (("A", 100, 1), ("B", 50, -0.25), ("C", 20, 0.5)):
            facts += closes(name, FIRST, *(price + step * n for n in range(23)))
        self.send(*facts, clock(f"{LAST}T23:59:00Z"))
        self.client.wait_for("index.closes", 2, date=LAST)
        self.send(*(correction := closes("A", "2024-03-05", 110)))
        self.client.wait_for("index.notices", 2, kind="restatement")
        self.file = write_messages(directory / "facts.jsonl", facts + correction)
        self.now = datetime.fromisoformat("2024-03-20T15:00:00Z")

    def start(self):
        daemon = Daemon(self._directory, *self.arguments)
        self._stack.callback(daemon.kill)
        return daemon.ready()

    def send(self, *messages):
        self.client.send("market.quotes", list(messages))

    def tick(self, price, minutes=1):
        """A trades, unless `price` is None, and the clock moves on. Returns SOLBKSEW's tick."""
        self.now += timedelta(minutes=minutes)
        time = self.now.isoformat(timespec="milliseconds")
        self.send(*([trade("A", time, price)] if price else []), clock(time))
        return self.client.wait_for("index.ticks", index="SOLBKSEW", time=time)[0]

    def stall(self):
        """An hour of the session goes by with no tick."""
        self.now += timedelta(hours=1)
        self.send(clock(self.now.isoformat()) | {"ticks": False})
