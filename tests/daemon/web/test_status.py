"""`indexd status`."""

from daemon.embedded.servers import free_port
from tests.clients import indexd, table
from tests.daemon.web.support import FIRST, LAST, port_of


def test_redis_and_a_worker_give_the_same_answer(closed):
    where = ("--redis", closed.valkey.url, "--clock", "feed")
    stored, asked = indexd("status", *where, code=1), indexd("status", "--http", closed.port.address, code=1)
    assert table(stored) == [row | {"session": ""} for row in table(asked)]
    waiting, _, banks = table(stored)
    assert waiting["status"] == "waiting" and "CGB" in waiting["reason"]
    assert (banks["date"], (banks["level"], banks["status"])) == (LAST, closed.client.closes()["SOLBKSEW", LAST])
    assert "1 of 3 indices: waiting" in stored.stderr
    assert "needs attention" not in indexd("status", *where, "--index", "SOLBKSEW").stderr


def test_by_the_wall_clock_an_old_record_is_overdue(closed):
    done = indexd("status", "--redis", closed.valkey.url, "--index", "SOLBKSEW", code=1)
    assert table(done)[0]["reason"] == "the close of 2024-03-20 is overdue"
    assert "days ago" in done.stderr and "the clock is behind" in done.stderr


def test_a_stopped_daemons_directory_needs_attention(tmp_path, mosquitto, run):
    daemon = run("--data-dir", tmp_path / "data", "--mqtt", mosquitto.url, "--index", "CIBCCATB", "--start", FIRST)
    port_of(daemon).wait_for("CIBCCATB", lambda row: row["status"] == "waiting")
    assert daemon.stop() == 0
    done = indexd("status", "--data-dir", tmp_path / "data", code=1)
    assert table(done)[0]["status"] == "waiting" and "no worker has written" in done.stderr


def test_what_cannot_be_asked(closed):
    assert "no index 'NOPE'" in indexd("status", "--redis", closed.valkey.url, "--index", "NOPE", code=2).stderr
    assert "cannot reach" in indexd("status", "--http", f"127.0.0.1:{free_port()}", code=3).stderr
