"""Approval by a second person, with the commands and a real broker."""

from decimal import Decimal

import redis

from tests.clients import indexd, levels_of, table
from tests.controls import DAYS, history, write_definition


def test_a_split_dated_weeks_back_changes_nothing_until_approved_and_then_what_the_preview_said(
    tmp_path, valkey, kafka, run, subscribe
):
    servers = ("--redis", valkey.url, "--kafka", kafka.address)
    chosen = ("--definitions", write_definition(tmp_path / "mine"), "--index", "PAIR")

    def start():
        arguments = (*servers, *chosen, "--clock", "feed", "--approve-after-days", 5)
        return run(*arguments).ready()

    daemon, client = start(), subscribe(kafka)
    client.send("market.quotes", history())
    client.wait_for("index.closes", len(DAYS))
    before = client.closes()

    split = ("split", "instrument=ALDER", "date=2024-03-07", "ratio=2")
    [sent] = table(indexd("send", *split, "--by", "Alice", "--reason", "=a late notice", *servers))
    assert sent["outcome"] == "pending"
    ref = sent["ref"]
    daemon.kill()
    daemon = start()

    [waiting] = table(indexd("pending", *servers))
    assert list(waiting.values())[:7] == [ref, "split", "ALDER", "2024-03-07", "ratio=2.0", "Alice", "'=a late notice"]
    [preview] = table(indexd("preview", ref, *servers))
    refusal = indexd("approve", ref, "--by", " alice", "--reason", "mine", *servers, code=2).stderr
    assert "somebody else must approve" in refusal
    assert client.closes() == before and not daemon.events("close")

    indexd("approve", ref, "--by", "Bob", "--reason", "seen in the filing", *servers)
    client.wait_for("index.closes", date=DAYS[-1], revision=1)
    after = client.closes()
    moves = {key[1]: abs(Decimal(after[key][0]) / Decimal(before[key][0]) - 1) for key in after}
    revised = [close["date"] for close in client.messages("index.closes", revision=1)]
    assert revised == [when for when in DAYS if moves[when]] == DAYS[3:]
    largest = max(moves, key=moves.get)
    assert preview == {
        "index": "PAIR",
        "closes": str(len(revised)),
        "first": revised[0],
        "largest_bp": f"{10_000 * moves[largest]:.2f}",
        "last": revised[-1],
        "largest_on": largest,
        "was": before["PAIR", largest][0],
        "would_be": after["PAIR", largest][0],
    }
    indexd("export", tmp_path / "export.jsonl", "--redis", valkey.url)
    assert levels_of(table(indexd("calc", tmp_path / "export.jsonl", *chosen))) == after

    # Kafka still has every fact, but not which of them were in force.
    redis.Redis.from_url(valkey.url).flushall()
    assert "declined or still wait for approval" in daemon.wait_for("fatal")["error"]
