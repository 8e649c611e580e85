"""End-of-day files, as the daemon writes them."""

import csv

from publishers.end_of_day import basket_files, write_day
from tests.clients import indexd, table, write_messages
from tests.daemon.delivery.support import close, closes, define, evening, send, weekdays
from tests.servers import until
from tests.support import book_from, day, engine

HISTORY = [
    *closes("2024-01-29"),
    *closes("2024-01-30", a=104),
    *closes("2024-01-31", a=108),
    *closes("2024-02-01", a=110, c=60),  # Selection Day: C will replace B
    *closes("2024-02-02", a=120, c=60),
    evening("2024-02-02"),
]


def read(path):
    try:
        return list(csv.DictReader(path.read_text().splitlines()))
    except (FileNotFoundError, NotADirectoryError):
        return []


def column(path, name, key="instrument"):
    return {row[key]: row[name] for row in read(path)}


def wait_for_level(directory, **fields):
    def found():
        return any(fields.items() <= row.items() for row in read(directory / "levels.csv"))

    until(found, lambda: f"{fields} in {read(directory / 'levels.csv')}")


def start(run, tmp_path, valkey, mosquitto, *more, **keys):
    servers = "--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed"
    return run(*servers, *define(tmp_path, **keys), "--files-dir", tmp_path / "out", *more).ready()


def test_files_are_written_and_reissued(tmp_path, valkey, mosquitto, run, subscribe):
    daemon, client, out = start(run, tmp_path, valkey, mosquitto), subscribe(mosquitto), tmp_path / "out" / "SIM"
    last = out / "2024-02-02"
    send(client, HISTORY)
    wait_for_level(last, level="110.00", status="ok", revision="0", currency="USD")
    members = indexd("members", "SIM", "2024-02-02", "--redis", valkey.url).stdout
    assert (last / "closing.csv").read_text() == (last / "opening.csv").read_text() == members
    assert column(last / "coming.csv", "effective") == {"A": "2024-02-06", "C": "2024-02-06"}
    assert not (out / "2024-01-31" / "coming.csv").exists()
    assert column(last / "actions.csv", "type", "date")["2024-02-06"] == "rebalance"
    untouched = (out / "2024-01-29" / "levels.csv").stat().st_ino

    split = {"type": "split", "instrument": "A", "date": "2024-02-05", "ratio": 2}
    send(client, split, split | {"instrument": "OTHER"})
    until(lambda: column(last / "actions.csv", "ratio").get("A") == "2.0")
    assert "OTHER" not in column(last / "actions.csv", "ratio")
    assert [column(last / "opening.csv", name)["A"] for name in ("shares", "price")] == ["1.0", "60.0"]
    assert (last / "closing.csv").read_text() == members

    send(client, close("A", "2024-01-30", 90))
    wait_for_level(out / "2024-01-30", level="95.00", revision="1")
    assert column(out / "2024-01-30" / "closing.csv", "price")["A"] == "90.0"

    # Too small to change the level, so no close is sent again. The daemon is away when it comes.
    assert daemon.stop() == 0
    send(client, close("A", "2024-01-31", 108.001))
    daemon = start(run, tmp_path, valkey, mosquitto)
    until(lambda: column(out / "2024-01-31" / "closing.csv", "price")["A"] == "108.001")
    wait_for_level(out / "2024-01-31", level="104.00", revision="0")

    send(client, {"type": "disruption", "index": "SIM", "date": "2024-02-02"})
    wait_for_level(last, level="", status="withdrawn", revision="1")
    assert [path.name for path in last.iterdir()] == ["levels.csv"]
    assert (out / "2024-01-29" / "levels.csv").stat().st_ino == untouched
    assert daemon.stop() == 0
    assert not [each for each in daemon.events() if each["level"] == "error"]


def test_a_directory_that_cannot_be_written_holds_nothing_up(tmp_path, valkey, mosquitto, run, subscribe):
    (tmp_path / "out").write_text("a file is in the way")
    daemon, client = start(run, tmp_path, valkey, mosquitto), subscribe(mosquitto)
    send(client, HISTORY[:3], evening("2024-01-29"))
    assert "out" in daemon.wait_for("files_failed")["error"]
    send(client, HISTORY)
    client.wait_for("index.closes", 5)
    (tmp_path / "out").unlink()
    daemon.wait_for("files_resumed")
    wait_for_level(tmp_path / "out" / "SIM" / "2024-02-02", level="110.00")
    assert len(list((tmp_path / "out" / "SIM").iterdir())) == 5


def test_a_backfill_goes_on_after_a_crash(tmp_path, valkey, mosquitto, run):
    days, out = weekdays("2023-07-03", "2024-02-02"), tmp_path / "out" / "SIM"
    prices = [fact for n, each in enumerate(days) for fact in closes(each, 100 + n % 17, 50 + n % 7, 45 + n % 13)]
    daemon = start(run, tmp_path, valkey, mosquitto, start=days[0])
    indexd("feed", write_messages(tmp_path / "prices.jsonl", prices), "--mqtt", mosquitto.url)
    wait_for_level(out / days[40], status="ok")
    daemon.kill()
    daemon = start(run, tmp_path, valkey, mosquitto, start=days[0])
    wait_for_level(out / days[-1], status="ok")
    written = [row for each in sorted(out.iterdir()) for row in read(each / "levels.csv")]
    calculated = table(indexd("calc", tmp_path / "prices.jsonl", *define(tmp_path, start=days[0])))
    assert [(row["date"], row["level"]) for row in written] == [(row["date"], row["level"]) for row in calculated]
    assert len(written) == len(days) and not list(out.glob("*/.*"))
    assert not daemon.events("files_incomplete")


def test_a_futures_index_lists_its_roll():
    treasuries, book = engine("SOLUS10T2", "2015-02-02"), book_from("futures/ty.csv", "futures/rates.csv")
    *_, (cursor, _) = treasuries.run(book, day("2015-02-10"))
    files = basket_files(treasuries.method, book, cursor.state, cursor.day)
    assert files["closing.csv"].splitlines()[1].startswith(b"TYH2015,1.000000000000,")
    assert files["actions.csv"].count(b"TYH2015 to TYM2015") == 5


def test_only_what_differs_is_written_and_other_files_stay(tmp_path):
    assert write_day(tmp_path, {"levels.csv": b"1", "coming.csv": b"2", "closing.csv": b"3"})[-1] == "levels.csv"
    (tmp_path / "notes.txt").touch()
    (tmp_path / ".levels.csv.0a1b2c3d.part").touch()
    assert write_day(tmp_path, {"levels.csv": b"4", "closing.csv": b"3"}) == ["coming.csv", "levels.csv"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["closing.csv", "levels.csv", "notes.txt"]
