"""Runs a folder of cases in place. They are third-party material, which the repository does not hold.

A case has a `command`. It must exit 0, print the rows of `expected.csv` with the last of them last, and say on
standard error what matches the regular expression in `says`.
"""

import csv
import os
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from indexd.cli import app
from tests.support import MARKET_DATA

CASES = Path(os.environ.get("CASES", MARKET_DATA.parent / "cases"))


def each_case(kind):
    """Parametrises a test's `case` with the folders of one kind."""
    skipped = pytest.param(None, marks=pytest.mark.skip(f"no cases in {CASES}; set CASES to their folder"))
    found = [pytest.param(path.parent, id=path.parent.name) for path in sorted((CASES / kind).glob("*/command"))]
    return pytest.mark.parametrize("case", found or [skipped])


def command(*arguments):
    """`indexd` in this process, which saves the second that it takes to start one."""
    unset = {name: None for name in os.environ if name.startswith("INDEXD_")}
    done = CliRunner().invoke(app, list(map(str, arguments)), env=unset, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def check(case, monkeypatch):
    monkeypatch.chdir(case)
    done = command(*shlex.split((case / "command").read_text()))
    says, expected = case / "says", case / "expected.csv"
    assert says.exists() or expected.exists()
    if says.exists():
        assert re.search(says.read_text().strip(), done.stderr), done.stderr
    if expected.exists():
        wanted = list(csv.DictReader(expected.read_text().splitlines()))
        printed = [{name: row[name] for name in wanted[0]} for row in csv.DictReader(done.stdout.splitlines())]
        assert [row for row in printed if row in wanted] == wanted and printed[-1] == wanted[-1], printed
