"""A simulated market for all ten indices that keeps flowing while a test breaks things."""

import json
import threading
import time
from itertools import islice

from indexcalc.messages.codec import TOPIC_OF, plain
from indexd.demo.market import Market, weekdays
from tests.clients import indexd, levels_of, table, write_messages
from tests.servers import until
from tests.support import day

START = "2025-01-06"
SETTINGS = ("--clock", "feed", "--start", START)
_MOST_DAYS = 400


class Load:
    def __init__(self, client, directory):
        self.client, self._directory, self._market = client, directory, Market(day(START))
        self.sent, self.last_day = [], None
        self.flowing, self._is_done = threading.Lock(), False
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self._thread.start()

    def _flow(self):
        for count, today in enumerate(islice(weekdays(day(START)), _MOST_DAYS)):
            facts = ([] if self.sent else self._market.reference(today)) + self._market.closes(today)
            with self.flowing:
                if self._is_done:
                    return
                for topic in {TOPIC_OF[fact.type] for fact in facts}:
                    self.client.send(topic, [plain(fact) for fact in facts if TOPIC_OF[fact.type] == topic])
                self.client.send("index.control", {"type": "clock", "time": f"{today}T23:59:59Z"})
                self.sent += map(plain, facts)
                self.last_day = str(today)
            time.sleep(0.15 if count < _MOST_DAYS / 2 else 2)  # so that a slow machine does not run out of days

    def progress(self):
        """Wait until all ten indices have closed a day that has not been sent yet."""
        after = self.last_day or START

        def closed():
            closes = [json.loads(payload) for _, payload in self.client.raw("index.closes")[-400:]]
            return len({close["index"] for close in closes if close["date"] > after}) == 10

        until(closed, f"closes after {after}")

    def finish(self):
        """Every close is `calc`'s, none is missing, and no `seq` stands for two messages."""
        self.progress()
        with self.flowing:
            self._is_done = True
        self._thread.join()
        path = write_messages(self._directory / "load.jsonl", self.sent)
        wanted = levels_of(table(indexd("calc", path, "--start", START)))
        self.client.wait_for_closes(wanted)
        lost = {notice.get("alert") for notice in self.client.messages("index.notices")}
        assert not lost & {"topic_recreated", "offset_lost"}, "a false alarm"
        return wanted

    def assert_no_gap_and_no_restatement(self):
        closes = self.client.messages("index.closes")
        assert {close["revision"] for close in closes} == {0}
        for index in {close["index"] for close in closes}:
            numbers = [close["seq"] for close in closes if close["index"] == index]
            assert sorted(numbers) == list(range(1, len(numbers) + 1))
