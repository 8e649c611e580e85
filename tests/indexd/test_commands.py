"""Exit codes, errors and settings, as a script meets them."""

import pytest

from daemon.settings import load_settings
from indexcalc.errors import BadInput
from tests.clients import indexd, table
from tests.support import ROOT

PRICES = ROOT / "examples" / "simulated.csv"
START = ("--start", "2024-02-22")


def test_calc_runs_what_the_files_can_start_and_names_the_rest():
    done = indexd("calc", PRICES, *START)
    assert {row["index"] for row in table(done)} == {"CIBCCATB"}
    assert "SOLUS10T2 did not start" in done.stderr and "SOLHBB did not start" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (("calc", PRICES, *START, "--index", "SOLUS10T2"), 1, "TYH2024"),
        (("calc", PRICES), 1, "CGBU2009"),
        (("calc", PRICES, "--index", "NOPE"), 2, "unknown index 'NOPE'"),
        (("calc", PRICES, "--start", "22/02/2024"), 2, "start: Input should be a date"),
        (("calc", "absent.csv"), 2, "absent.csv"),
        (("members", "CIBCCATB", "2024-02-01", PRICES, *START), 2, "has not started"),
        (("feed", PRICES), 2, "give --kafka or --mqtt"),
        (("history", "CIBCCATB"), 2, "give --redis"),
        (("run", "--clock", "sundial"), 2, '"event":"fatal"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_their_cause(arguments, code, words, tmp_path):
    assert words in indexd(*arguments, code=code, cwd=tmp_path).stderr


def test_an_unreadable_row_is_named_and_the_rest_is_calculated(tmp_path):
    (tmp_path / "more.csv").write_text("type,instrument,date,price\nsettlement,CGBM2024,2024-02-28,lots\n")
    done = indexd("calc", PRICES, tmp_path / "more.csv", *START, code=2)
    assert "more.csv, line 2" in done.stderr and len(table(done)) == 4


def test_a_bad_definition_stops_the_daemon_at_its_start(tmp_path):
    (tmp_path / "mine.toml").write_text(
        (ROOT / "examples/definitions/top-three.toml").read_text().replace("lag = 1", "lag = -1")
    )
    assert "mine.toml: schedule.lag" in indexd("run", "--definitions", tmp_path, code=2, cwd=tmp_path).stderr


def test_a_server_that_has_stopped_gives_3_and_no_password(valkey):
    valkey.kill()
    done = indexd("history", "CIBCCATB", "--redis", f"redis://:hunter2@{valkey.address}", code=3)
    assert "cannot reach" in done.stderr and "hunter2" not in done.stderr


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    path = tmp_path / "settings.toml"
    path.write_text('start = 2020-01-01\nto = 2020-01-01\nclock = "feed"\n')
    monkeypatch.setenv("INDEXD_START", "2021-01-01")
    monkeypatch.setenv("INDEXD_TO", "2021-01-01")
    monkeypatch.setenv("INDEXD_INDEX", "A,B")
    settings = load_settings(path, to="2022-01-01", start=None)
    assert (settings.clock, settings.start.year, settings.to.year, settings.index) == ("feed", 2021, 2022, ("A", "B"))


@pytest.mark.parametrize(
    "line", ['redis_pasword = "hunter2"', 'redis = "http://:hunter2@host"', "mqtt_password = hunter2"]
)
def test_a_bad_setting_is_named_without_its_value(line, tmp_path):
    (tmp_path / "settings.toml").write_text(line)
    with pytest.raises(BadInput, match=r"redis|line 1") as raised:
        load_settings(tmp_path / "settings.toml")
    assert "hunter2" not in str(raised.value)


def test_list_shows_the_ten():
    assert len(table(indexd("list"))) == 10


def test_a_committee_message_for_a_misspelt_index_is_pointed_out(tmp_path):
    (tmp_path / "typo.csv").write_text("type,index,date\ndisruption,CIBCATB,2024-02-23\n")
    assert "name CIBCATB, which no definition has" in indexd("calc", PRICES, tmp_path / "typo.csv", *START).stderr


def test_output_is_utf_8_in_an_ascii_locale(tmp_path):
    text = (ROOT / "examples" / "definitions" / "top-three.toml").read_text()
    (tmp_path / "own.toml").write_text(text.replace("Three highest", "Trois élevés"), "utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Trois élevés" in indexd("list", "--definitions", tmp_path, env=locale).stdout


def test_the_log_level_takes_capitals():
    assert load_settings(log_level="DEBUG").log_level == "debug"
