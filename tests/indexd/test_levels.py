"""`calc` of many indices from one large, simulated file."""

import subprocess
import sys
from contextlib import nullcontext

from benchmarks.calc import write_market
from consumers.files import Hints
from daemon.settings import load_settings
from indexd.levels import calculate
from indexd.reporter import Reporter
from tests.support import ROOT


class Watcher(Reporter):
    def __init__(self):
        self.totals, self.amounts = {}, {}

    def progress(self, title, total):
        self.totals[title] = total
        return nullcontext(self.amounts.setdefault(title, []).append)


def test_the_levels_are_those_of_a_plain_numpy_script_and_progress_is_shown(tmp_path):
    write_market(tmp_path, indices=12, days=140)
    market, watcher = tmp_path / "market.csv", Watcher()
    levels = calculate([market], load_settings(None, definitions=tmp_path / "definitions"), Hints(), watcher)
    script = [sys.executable, ROOT / "benchmarks/peers/numpy_levels.py", market, tmp_path / "baskets.txt"]
    expected = subprocess.check_output(script, text=True).splitlines()[1:]
    assert "".join(levels.csv).splitlines() == expected and len(expected) == 12 * 140
    amounts, total = watcher.amounts["calculating"], watcher.totals["calculating"]
    assert len(amounts) > 3 and total / 2 < sum(amounts) <= total
