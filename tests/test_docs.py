"""The manual's examples run, and it names everything that the code has."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from pydantic import BaseModel

from daemon.settings import Settings, load_settings
from indexcalc.definition import Alerts, Ticks
from indexcalc.equity.definition import EquityDefinition, Selection, Weighting
from indexcalc.futures.definition import FuturesDefinition, Interest, Roll
from indexcalc.schedule import Schedule
from indexd.cli import app
from tests.clients import indexd
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


@pytest.fixture
def workplace(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "pair.toml").write_text(blocks(text("docs/definitions.md"), "toml")[0])
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text(), "console")], ids=lambda page: page.name
)
def test_console_examples_print_what_they_show(page, workplace):
    for block in blocks(page.read_text(), "console"):
        for example in block.split("$ indexd ")[1:]:
            command, _, output = example.partition("\n")
            assert indexd(*shlex.split(command), cwd=workplace).stdout == output


def test_the_readmes_daemon_example(workplace, run):
    start, feed, tail, explain = (
        shlex.split(line, comments=True)[1:] for line in blocks(text("README.md"), "sh")[1].splitlines()
    )
    run(*start[1:]).ready().wait_for("assigned")
    indexd(*feed, cwd=workplace)
    assert '"index":"CIBCCATB"' in indexd(*tail, cwd=workplace).stdout
    assert "revision 0: 100.2623" in indexd(*explain, cwd=workplace).stdout


def test_the_settings_example_loads(tmp_path):
    (tmp_path / "settings.toml").write_text(blocks(text("docs/operating.md"), "toml")[0])
    assert load_settings(tmp_path / "settings.toml").index == ("SOLBKSEW", "SOLUS10T2")


def unnamed(names, page):
    return {name for name in names if not re.search(rf"[`.\[]{name}[`.\]]", text(page))}


def test_every_command_setting_event_and_alert_is_described():
    source = "".join(
        path.read_text()
        for package in ("indexd", "daemon", "consumers", "indexcalc")
        for path in (ROOT / package).rglob("*.py")
    )
    calls = r'(?:log\.(?:debug|info|warning|error)\(|\.log\(\s*"\w+",|\balert\(|\.incident\()\s*"(\w+)"'
    names = {*re.findall(calls, source), *Settings.model_fields, *(command.name for command in app.registered_commands)}
    assert {"carried_price", "offset_lost", "fx_quiet", "fenced"} < names
    assert not unnamed(names, "docs/operating.md")


def test_every_definition_key_is_described():
    tables: list[type[BaseModel]] = [
        EquityDefinition,
        FuturesDefinition,
        Ticks,
        Alerts,
        Schedule,
        Selection,
        Weighting,
        Roll,
        Interest,
    ]
    assert not unnamed({key for table in tables for key in table.model_fields}, "docs/definitions.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / Path(target) if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
