"""The manual's examples run, and it names everything that the code has."""

import doctest
import re
import shlex
import shutil
from datetime import date
from pathlib import Path

import pytest
from pydantic import BaseModel

from daemon.settings import Settings, load_settings
from daemon.store import layout
from indexcalc import catalog
from indexcalc.bonds.definition import BondDefinition, CorporateRules, SelectRules, Siblings
from indexcalc.definition import Alerts, Definition, Ticks
from indexcalc.equity.definition import EquityDefinition, Selection, Weighting
from indexcalc.futures.definition import FuturesDefinition, Interest, Roll
from indexcalc.schedule import Schedule
from indexd import __all__ as public_names
from indexd.cli import app
from tests.clients import indexd
from tests.servers import until
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALKTHROUGH = ROOT / "docs" / "walkthrough.md"


def text(name):
    return (ROOT / name).read_text()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


@pytest.fixture
def workplace(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page.read_text(), "console") and page != WALKTHROUGH],
    ids=lambda page: page.name,
)
def test_console_examples_print_what_they_show(page, workplace):
    for block in blocks(page.read_text(), "console"):
        for example in block.split("$ indexd ")[1:]:
            command, _, output = example.partition("\n")
            assert indexd(*shlex.split(command), cwd=workplace).stdout == output


def typed(command, cwd):
    """What a terminal shows. The commands write their notes before their output."""
    program, *arguments = shlex.split(command)
    if program == "cat":
        return (cwd / arguments[0]).read_text()
    if arguments[-2:-1] == [">"]:
        (cwd / arguments[-1]).write_text(indexd(*arguments[:-2], cwd=cwd).stdout)
        return ""
    done = indexd(*arguments, cwd=cwd)
    return done.stderr + done.stdout


def follow(command, shown, cwd):
    """A reader types slowly enough for the daemon to keep up, so a command that only looks may be tried again."""
    seen = []

    def matches():
        seen.append(typed(command, cwd))
        return doctest.OutputChecker().check_output(shown, seen[-1], doctest.ELLIPSIS)

    if command.split()[1] in ("history", "tail", "explain"):
        until(matches, lambda: f"{command}:\n{seen[-1]}")
    else:
        assert matches(), f"{command}:\n{seen[-1]}"


def test_the_walkthrough(workplace, run):
    daemons = []
    (workplace / "mine").mkdir()
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", WALKTHROUGH.read_text(), re.S | re.M):
        if language == "toml":
            with (workplace / "mine" / "trees.toml").open("a") as definition:
                definition.write(block)
        elif language == "sh":
            daemons.append(run(*shlex.split(block)[2:]).ready())
            daemons[0].wait_for("assigned")
        else:
            for example in re.split(r"^\$ ", block, flags=re.M)[1:]:
                command, _, shown = example.partition("\n")
                follow(command, shown, workplace)
    assert "dividend ALDER 2024-02-14" in (workplace / "TREES.html").read_text()
    assert [daemon.stop() for daemon in daemons] == [0]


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
        for package in ("indexd", "daemon", "consumers", "publishers", "brokers", "indexcalc")
        for path in (ROOT / package).rglob("*.py")
    )
    calls = r'(?:log\.(?:debug|info|warning|error)\(|\.warn\(|\.log\(\s*"\w+",|\balert\(|\.incident\()\s*"(\w+)"'
    names = {*re.findall(calls, source), *Settings.model_fields, *(command.name for command in app.registered_commands)}
    assert {"carried_price", "offset_lost", "fx_quiet", "fenced"} < names
    assert not unnamed(names, "docs/operating.md")


def test_the_example_of_changes_loads():
    [first, _], [changes] = blocks(WALKTHROUGH.read_text(), "toml"), blocks(text("docs/definitions.md"), "toml")
    assert catalog.from_toml(first + changes).on(date(2024, 2, 26)).returns == "net"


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
    tables = [BondDefinition, SelectRules, CorporateRules, Siblings]
    keys = {key for table in tables for key in table.model_fields}
    assert not unnamed(keys - {"method", *Definition.model_fields}, "docs/bonds.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / Path(target) if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_the_files_that_the_internals_name_exist():
    paths = set(re.findall(r"`(\.?\w+/[\w/.]*|\w+\.py)`", text("docs/internals.md")))
    assert {"daemon/intake/recorder.py", "tests/formats/1/", ".ci/run"} < paths
    assert not {path for path in paths if not (ROOT / path).exists()}


def test_every_stored_key_is_described():
    ledger = layout.Keys("N")
    keys = [value for value in (*vars(layout).values(), *vars(ledger).values()) if isinstance(value, str)]
    keys += ledger.closes("ID"), ledger.notices("ID"), ledger.definitions("ID"), ledger.refused("BROKER")
    endings = {key.partition("}")[2] for key in keys if key.startswith("indexd:{")}
    assert {":periods", ":snapshots"} < endings
    assert not {ending for ending in endings if f"{ending}`" not in text("docs/internals.md")} - {":"}


def test_the_guarantees_name_all_that_python_offers():
    assert not unnamed(public_names, "docs/guarantees.md")


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in text("README.md")]
