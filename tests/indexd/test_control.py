"""What the operator's commands refuse, and what `send` says became of a message."""

import pytest
from typer.testing import CliRunner

import indexd
from indexcalc.errors import BadInput
from indexd.cli import app
from tests.clients import table, write_messages
from tests.controls import history, prices, write_definition
from tests.servers import until

SIGNED = ("--by", "Bob", "--reason", "checked")
CLOSE = ("send", "close", "instrument=ALDER", "date=2024-03-28")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("arguments", "refusal"),
    [
        ((*CLOSE, "prize=1"), "close has no field 'prize'"),
        ((*CLOSE, "price=1", "price=2"), "price is given twice"),
        ((*CLOSE, "price", "1"), "'price' should be FIELD=VALUE"),
        ((*CLOSE, "price=1,5"), "price: Input should be a finite number"),
        (("send", "closing", "price=1"), "unknown type 'closing'"),
        (("approve", "m1", "--by", " ", "--reason", "x"), "by: String should have at least 1 character"),
        (("rewind", "2024-03-28", *SIGNED), "an ISO time with an offset"),
        (("preview", "typo.csv"), "typo.csv is neither a file nor a ref"),
        (("facts", "ALDER", "--from", "2024-03-02", "--to", "2024-03-01"), "is later than"),
    ],
)
def test_a_slip_is_refused_before_any_server_is_asked(arguments, refusal, tmp_path):
    with pytest.raises(BadInput, match=refusal):
        command(*arguments, "--data-dir", tmp_path)


def test_the_fates_of_a_message_and_orders_that_go_together_or_not_at_all(tmp_path, run, subscribe, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chosen = ("--definitions", write_definition(tmp_path / "mine"), "--index", "PAIR")
    daemon = run(*chosen, "--clock", "feed", "--approve-after-days", 0).ready()
    client = subscribe(daemon.broker())
    client.send("market.quotes", history())
    client.wait_for("index.closes", date="2024-03-28")

    for _ in range(2):
        assert table(command(*CLOSE, "price=120", "as_of=2098-01-01T00:00:00Z"))[0]["outcome"] == "in_force"
    lost = command(*CLOSE, "price=121")
    assert (lost.exit_code, table(lost)[0]["outcome"]) == (1, "lost") and "as_of 2098-01-01" in lost.stderr
    rejected = command("rewind", "2025-01-01T00:00:00Z", *SIGNED)
    assert rejected.exit_code == 2 and "the clock stands at 2024-03-28" in rejected.stderr

    late = [*prices("2024-03-27", 130), *prices("2024-03-27", 140)]
    [effect] = table(command("preview", write_messages(tmp_path / "late.jsonl", late)))
    client.send("market.quotes", late)
    daemon.wait_for("approval_needed", 2)
    first, second = (row["ref"] for row in until(lambda: table(command("pending"))))
    with pytest.raises(BadInput, match="nothing waits for approval under m0"):
        command("approve", first, "m0", *SIGNED)
    assert [effect] == table(command("preview", second, first))
    command("approve", second, first, *SIGNED)  # the later to arrive stands, in whichever order they are named
    assert client.wait_for("index.closes", date="2024-03-27", revision=1)[0]["level"] == effect["would_be"] == "120.00"
    with pytest.raises(BadInput, match="already been approved by Bob"):
        command("decline", first, *SIGNED)
    assert not table(command("pending"))


def test_calc_says_when_a_correction_loses_or_an_order_is_passed_over(tmp_path):
    stamped = prices("2024-03-05", 110, as_of="2024-03-06T00:00:00Z")
    order = {"type": "restate", "index": "PAIR", "by": "Bob", "reason": "checked"}
    with pytest.warns(UserWarning) as told:
        sources = [*history("2024-03-05"), *stamped, *prices("2024-03-05", 110), *prices("2024-03-05", 120), order]
        closes = indexd.calc(sources, index="PAIR", definitions=write_definition(tmp_path))
    assert str(closes[-1].level) == "105.00"
    lost, passed_over = (str(each.message) for each in told)
    assert lost.startswith("close ALDER 2024-03-05 is not used") and lost.endswith("because it has no as_of")
    assert "an order for a daemon" in passed_over
