"""The seven bond indices through a real broker."""

from tests.clients import indexd, levels_of, table, write_messages
from tests.support import data, rows


def test_the_daemon_publishes_the_expected_closes_with_analytics(valkey, kafka, run, subscribe):
    run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed", "--start", "2023-08-31").ready()
    subscriber = subscribe(kafka)
    indexd("feed", data("simulated/bonds.csv"), "--kafka", kafka.address)
    wanted = levels_of(table(indexd("calc", data("simulated/bonds.csv"), "--start", "2023-08-31")))
    expected = {(row["index"], row["date"]): row["level"] for row in rows("expected/simulated-bonds-levels.csv")}
    assert {key: level for key, (level, _) in wanted.items()} == expected
    subscriber.wait_for_closes(wanted)
    [close] = subscriber.messages("index.closes", index="SOLBCCTF", date="2024-02-29")
    assert close["member_count"] == 74 and close["duration"] > 0
    [notice] = subscriber.wait_for("index.notices", index="SOLBCCTF", kind="selection", date="2024-02-20")
    assert notice["deletions"]
    members = table(indexd("members", "SOLHBBPR", "2024-02-29", "--redis", valkey.url))
    held = [row for row in rows("expected/simulated-bonds-members.csv") if row["date"] == "2024-02-29"]
    assert {row["instrument"] for row in members} == {row["instrument"] for row in held if row["index"] == "SOLHBB"}
    assert (
        members[0]["instrument"]
        in indexd("why", "SOLHBB", members[0]["instrument"], "2024-02-20", "--redis", valkey.url).stdout
    )


def test_one_bad_bond_is_named_and_the_others_go_on(tmp_path):
    crossed = {"type": "evaluation", "instrument": "CROSSED", "date": "2025-06-30", "bid": 101, "ask": 100}
    extra = write_messages(tmp_path / "bad.jsonl", [crossed])
    done = indexd("calc", data("bonds/corporate-2025-06.csv"), extra, "--index", "SOLBCCTF", "--start", "2025-05-30")
    assert "bad.jsonl, line 1: evaluation CROSSED: crossed" in done.stderr
    assert [row["level"] for row in table(done)] == [
        row["level"] for row in rows("expected/corporate-2025-06-levels.csv")
    ]
