"""The real daemon on the scripted broker. One daemon serves all these tests, and each closes days of its own."""

import json
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from daemon.intake.junk import TICKS_AT_ONCE
from tests.clients import Daemon, levels_of
from tests.daemon.delivery.support import close, closes, define, evening, weekdays
from tests.scripted_kafka import ScriptedKafka
from tests.servers import Valkey, until

FRAME = b"\0\0\0\0\x2a"


class Market:
    """Prices that keep the level at 100, unless a split is missed."""

    def __init__(self, kafka, start, arguments):
        self.kafka, self.start, self.daemon, self.arguments = kafka, start, start(), arguments
        self._days, self._a = iter(weekdays("2024-01-29", "2024-12-31")), 2.0**20
        for _ in range(4):
            day = self.prices()
        assert self.close(day) == "100.00"

    def prices(self, is_split=False):
        """Of the next day, which is returned."""
        day, self._a = next(self._days), self._a / (2 if is_split else 1)
        self.kafka.append("market.quotes", *closes(day, self._a), key="prices")
        return day

    def published(self, topic, /, **fields):
        return [each for each in map(json.loads, self.kafka.values(topic)) if fields.items() <= each.items()]

    def close(self, day):
        """The level at which the day is first published."""
        self.kafka.append("index.control", evening(day))
        return until(lambda: self.published("index.closes", date=day), self.daemon.tail)[0]["level"]

    def standing(self, day):
        return levels_of(self.published("index.closes"))["SIM", day][0]

    def metric(self, name):
        lines = urlopen(f"{self.daemon.addresses['http']}/metrics").read().decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))


def split(day):
    return {"type": "split", "instrument": "A", "date": day, "ratio": 2}


def rate(day):
    return {"type": "rate", "series": "SOFR", "date": day, "percent": 5}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    home = tmp_path_factory.mktemp("kafka")
    with ExitStack() as stack:
        kafka, valkey = stack.enter_context(ScriptedKafka(nodes=2)), stack.enter_context(Valkey(home / "valkey"))
        arguments = ("--kafka", kafka.address, "--clock", "feed", *define(home))

        def start():
            daemon = Daemon(home, *arguments, "--redis", valkey.url)
            stack.callback(daemon.kill)
            return daemon.ready()

        yield Market(kafka, start, arguments)


def test_a_close_waits_for_a_fact_behind_an_open_transaction(market):
    kafka, day = market.kafka, market.prices(is_split=True)
    kafka.append("market.actions", split(day) | {"instrument": "B"}, transaction=1)
    kafka.append("market.actions", split(day))
    kafka.append("index.control", evening(day))
    until(lambda: market.daemon.events("lagging") or market.published("index.closes", date=day))
    assert not market.published("index.closes", date=day)
    assert "open transaction holds back market.actions" in market.daemon.events("lagging")[-1]["reason"]
    assert market.metric('indexd_lag_records{broker="kafka"}') == 2
    kafka.abort(1)
    assert market.close(day) == "100.00"


def test_a_close_waits_for_a_partition_that_has_just_been_added(market):
    day, down = market.prices(is_split=True), market.daemon.events("disconnected")
    market.kafka.append("market.actions", split(day), partition=market.kafka.add_partition("market.actions"))
    assert market.close(day) == "100.00"
    assert market.daemon.events("disconnected") == down


def test_a_lost_tail_undoes_no_correction_and_what_takes_its_place_is_read(market):
    kafka, day = market.kafka, market.prices()
    kafka.append("market.quotes", close("B", day, 5_000_000))
    assert market.close(day) != "100.00"
    cut = kafka.append("market.quotes", close("B", day, 50))
    until(lambda: market.standing(day) == "100.00")

    kafka.truncate("market.quotes", cut)
    kafka.hang_up()
    market.daemon.wait_for("topic_recreated")
    assert market.close(market.prices()) == "100.00"
    assert [each["revision"] for each in market.published("index.closes", date=day)] == [0, 1]
    assert market.published("index.notices", alert="topic_recreated")


def test_a_reread_takes_a_new_version_however_old_its_timestamp(market):
    kafka, day = market.kafka, market.prices()
    assert market.close(day) == "100.00"
    kafka.append("market.rates", rate(day), close("B", day, 5_000_000), close("B", day, 50), timestamp=1)
    later = market.prices()
    assert market.close(later) == "100.00"
    kafka.stop()
    kafka.truncate("market.rates", 0)
    kafka.append("market.rates", close("B", day, 5_000_000), close("B", later, 6_000_000), timestamp=1)
    kafka.start()
    until(lambda: market.standing(later) != "100.00")
    assert market.standing(day) == "100.00"
    assert day in market.daemon.wait_for("reread_ignored", topic="market.rates")["fact"]
    kafka.append("market.rates", close("B", later, 50))  # on record too, but sent after the cut
    until(lambda: market.standing(later) == "100.00")


def test_empty_control_batches_are_passed_over(market):
    kafka, day = market.kafka, market.prices(is_split=True)
    kafka.stop()
    kafka.append("market.reference", rate(day), key="k", transaction=2)
    kafka.commit(2)
    kafka.append("market.reference", split(day), key="k")
    kafka.compact("market.reference")
    assert [len(each.records) for each in kafka.log("market.reference").batches] == [0, 1]
    kafka.start()
    assert market.close(day) == "100.00"
    assert "market.reference partition 0 was compacted" in market.daemon.events("offset_lost")[-1]["reason"]


def test_an_expired_commit_marker_is_no_lost_input(market):
    kafka, day, lost = market.kafka, market.prices(is_split=True), market.daemon.events("offset_lost")
    kafka.append("market.settlements", split(day), transaction=3)
    kafka.commit(3)
    assert market.close(day) == "100.00"
    assert market.daemon.stop() == 0
    kafka.expire("market.settlements")
    market.daemon = market.start()
    assert market.close(market.prices()) == "100.00"
    assert market.daemon.events("offset_lost") == []
    assert len(market.published("index.notices", alert="offset_lost")) == len(lost)


def test_framed_json_is_read_and_tombstones_are_skipped(market):
    day, rejected = market.prices(is_split=True), market.published("index.rejected")
    market.kafka.append("market.actions", None, FRAME + json.dumps(split(day)).encode(), None, key="A")
    assert market.close(day) == "100.00"
    assert market.published("index.rejected") == rejected
    assert len(market.daemon.events("tombstones_skipped")) == 1


def test_bad_ticks_are_counted_and_sampled_and_bad_facts_are_all_kept(market):
    kafka, day, before = market.kafka, market.prices(), market.metric("indexd_rejections_total")
    kafka.append("market.fx", *[b"\xde\xad", {"type": "fx", "pair": "EURUSD", "rate": -1}] * 1_000)
    kafka.append("market.fx", *({"type": "fx_close", "pair": "EURUSD", "date": day, "rate": -n} for n in range(300)))
    assert market.close(day) == "100.00"

    def kept(is_fact):
        return [
            each for each in market.published("index.rejected", topic="market.fx") if (day in each["input"]) == is_fact
        ]

    until(lambda: len(kept(True)) == 300)
    assert TICKS_AT_ONCE <= len(kept(False)) < TICKS_AT_ONCE + 5
    assert market.metric("indexd_rejections_total") == before + 2_300
    assert market.metric("indexd_rejections_left_out_total") == 2_000 - len(kept(False))


def test_a_refused_rejection_holds_up_no_close_and_is_sent_once_it_is_allowed(market):
    kafka, right = market.kafka, ("Write", "topic", "index.rejected")
    kafka.denied.add(right)
    kafka.append("market.evaluations", b"refused")
    assert market.close(market.prices()) == market.close(market.prices()) == "100.00"
    assert "TopicAuthorizationFailed" in market.daemon.wait_for("message_refused", topic="index.rejected")["error"]
    until(lambda: market.metric('indexd_refused_messages{broker="kafka"}') == 1)
    assert market.metric("indexd_ready") == 1
    kafka.denied.clear()
    until(lambda: market.published("index.rejected", input="refused"))
    until(lambda: market.metric("indexd_outbox_messages") == 0)


def test_a_compacted_topic_is_reported_and_nothing_is_rebuilt_from_it(market, run):
    kafka, day = market.kafka, market.prices(is_split=True)
    kafka.append("market.actions", split(day), key="A")
    assert market.close(day) == "100.00"
    kafka.append("market.actions", {"type": "dividend", "instrument": "A", "date": "2025-01-06", "amount": 1}, key="A")
    kafka.configure("market.actions", "cleanup.policy", "compact")
    kafka.compact("market.actions")
    emptied = run(*market.arguments)
    assert "market.actions is compacted" in emptied.wait_for("fatal")["error"]
    assert emptied.process.wait() == 2
    kafka.hang_up()
    assert "market.actions" in until(lambda: market.published("index.notices", alert="topic_compacted"))[0]["text"]
