"""Which rejections are kept."""

import json

import pytest

from daemon.intake import junk
from indexcalc.messages.codec import quote

FLOOD = 6_000


def kept(sampler, topic, message, count=FLOOD):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return sum(sampler.keeps(topic, payload, quote(payload)) for _ in range(count))


@pytest.mark.parametrize(
    ("topic", "message", "wanted"),
    [
        ("market.quotes", {"type": "trade", "date": "2024-01-02"}, 200),
        ("market.actions", {"type": "fx"}, 200),
        ("market.quotes", b"\0avro", 200),
        ("market.actions", b"\0avro", 5_000),
        ("market.quotes", b'{"type": "close", "price": 1,', FLOOD),
        ("market.quotes", {"type": "Close", "date": "2024-01-02"}, FLOOD),
        ("market.quotes", {"note": "x" * 3_000, "type": "close"}, FLOOD),
    ],
    ids=range(7),
)
def test_whatever_may_be_a_fact_is_kept_and_the_rest_is_bounded(topic, message, wanted, monkeypatch):
    monkeypatch.setattr(junk, "monotonic", lambda: 0.0)
    sampler = junk.Sampler()
    assert (kept(sampler, topic, message), sampler.left_out[topic]) == (wanted, FLOOD - wanted)


def test_a_flood_is_sampled_once_a_minute_and_silences_no_other_topic(monkeypatch):
    now = 0.0
    monkeypatch.setattr(junk, "monotonic", lambda: now)
    sampler = junk.Sampler()
    kept(sampler, "market.quotes", b"junk", 300)
    now += 150
    assert (kept(sampler, "market.quotes", b"junk", 300), kept(sampler, "market.fx", b"junk", 1)) == (2, 1)
