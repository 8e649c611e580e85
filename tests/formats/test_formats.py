"""What a released version stored opens, whole, in this one."""

import gzip
import json
from pathlib import Path

import pytest

from daemon.store import layout
from tests.clients import indexd, table
from tests.formats.dump import SESSION, SETTINGS, load

FOLDERS = sorted(path for path in Path(__file__).parent.iterdir() if path.name.isdigit())


def records(text):
    return [json.loads(line) for line in text.splitlines()][1:]


def test_the_current_format_has_a_fixture():
    assert str(layout.FORMAT) in [folder.name for folder in FOLDERS]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.parametrize("source", ["redis", "export"])
def test_it_opens_and_the_daemon_goes_on(folder, source, valkey, mosquitto, run, subscribe, tmp_path):
    store, exported = ("--redis", valkey.url), gzip.decompress((folder / "export.jsonl.gz").read_bytes()).decode()
    if source == "redis":
        load(valkey.client(), folder / "redis.json.gz")
    else:
        (tmp_path / "backup.jsonl").write_text(exported)
        indexd("import", tmp_path / "backup.jsonl", *store)
    assert records(indexd("export", *store).stdout) == records(exported)
    assert ", 0 differ" in indexd("verify", *store).stderr
    assert [row["date"] for row in table(indexd("history", "SOLBKSEW", "--revisions", *store)) if row["cause"]] == [
        "2025-02-20"
    ]

    daemon, client = run(*store, "--mqtt", mosquitto.url, *SETTINGS).ready(), subscribe(mosquitto)
    client.send("index.control", {"type": "clock", "time": f"{SESSION}T17:00:01Z"})
    [tick], before = (
        client.wait_for("index.ticks", index="SOLBKSEW"),
        json.loads((folder / "last-tick.json").read_text()),
    )
    assert tick["seq"] > before["seq"]
    if source == "redis":
        assert all(tick[key] == before[key] for key in ("level", "open", "high", "low"))
    client.send("index.control", {"type": "clock", "time": f"{SESSION}T23:59:59Z"})
    assert {(close["date"], close["revision"]) for close in client.wait_for("index.closes", 10)} == {(SESSION, 0)}
    assert not daemon.events("definition_changed")


def test_a_later_format_is_refused_and_left_alone(valkey):
    valkey.client().hset(layout.META, "format", layout.FORMAT + 1)
    assert f"holds format {layout.FORMAT + 1}" in indexd("history", "SOLBKSEW", "--redis", valkey.url, code=2).stderr
    assert valkey.client().dbsize() == 1
