"""Input that expires unread. Tansu keeps everything, so this uses librdkafka's broker, which keeps 5 MB."""

import json

import pytest

from tests.servers import MockKafka


@pytest.fixture
def broker():
    with MockKafka() as server:
        yield server


def test_expired_input_is_reported_and_an_emptied_redis_is_not_rebuilt_from_the_rest(broker, run, subscribe, tmp_path):
    arguments = ("--kafka", broker.address, "--index", "CIBCCATB", "--start", "2024-01-02", "--clock", "feed")
    daemon, client = run(*arguments).ready(), subscribe(broker)
    price = {"type": "settlement", "instrument": "CGBH2024", "date": "2024-01-02", "price": 100}
    client.send("market.settlements", price, {"type": "clock", "time": "2024-01-03T00:00:00Z"})
    client.wait_for("index.closes")
    assert daemon.stop() == 0
    for _ in range(12):
        client.send("market.settlements", json.dumps(price | {"padding": "x" * 600_000}).encode())

    daemon = run(*arguments)
    assert "market.settlements partition 0 expired unread" in daemon.wait_for("offset_lost")["reason"]
    client.wait_for("index.notices", alert="offset_lost")
    assert daemon.stop() == 0

    emptied = run(*arguments, "--data-dir", tmp_path / "new")
    assert "--accept-loss" in emptied.wait_for("fatal")["error"]
    assert emptied.process.wait() == 2
    run(*arguments, "--data-dir", tmp_path / "new", "--accept-loss").ready()
