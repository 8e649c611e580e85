"""`calc` of the real bank history beside bt, each as a whole process."""

import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.rig import PEERS, report
from tests.support import MARKET_DATA

ROUNDS = 5


def _seconds(*command: object) -> float:
    began = perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return perf_counter() - began


async def measure() -> None:
    files = [MARKET_DATA / "banks" / f"{name}.csv" for name in ("closes", "actions", "fx", "reference")]
    if not files[0].exists():
        return report("calc of the real bank history", "skipped", "set MARKET_DATA to the folder of market data")
    calc = (Path(sys.executable).with_name("indexd"), "calc", *files, "--index", "SOLBKSEW", "--to", "2024-12-31")
    rounds = [
        (_seconds(*calc), _seconds(PEERS, "-m", "benchmarks.peers.bt_banks", files[0])) for _ in range(ROUNDS + 1)
    ]
    ours, theirs = (median(side) for side in zip(*rounds[1:], strict=True))
    return report("calc of the real bank history", f"{ours:.2f} s", f"bt {theirs:.2f} s")
