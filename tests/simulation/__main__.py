"""Runs a range of seeds, and prints each one that fails: python -m tests.simulation 0:100000 progress.json

The file holds the totals so far. Given the same file, the command goes on where it stopped.
"""

import argparse
import gc
import json
import logging
import signal
import traceback
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from daemon.store.facts import FactsUnreachable
from publishers.atomic import replacing
from tests.simulation.faults import Client
from tests.simulation.seeds import simulate

_BETWEEN_SAVES = 50
_LONGEST_SECONDS = 20  # of CPU, for one seed


class Endless(KeyboardInterrupt):
    """Neither the product nor asyncio catches this."""


def _give_up(*_):
    raise Endless


def run(client, seeds, path):
    totals = {"seeds": [seeds.start, seeds.step], "done": 0, "cpu_seconds": 0, "failed": {}, "seen": {}}
    if path and path.exists():
        totals = json.loads(path.read_text())
        if totals["seeds"] != [seeds.start, seeds.step]:
            raise SystemExit(f"{path} is of a run with another first seed or step")
    seen = totals["seen"] = Counter(totals["seen"])
    while some := seeds[totals["done"] :][:_BETWEEN_SAVES]:
        began = process_time()
        for seed in some:
            signal.setitimer(signal.ITIMER_VIRTUAL, _LONGEST_SECONDS, 2)
            try:
                seen += simulate(client, seed)
            except (Exception, Endless, FactsUnreachable) as failure:
                totals["failed"][seed] = f"{failure!r:.200}"
                print(f"seed {seed}:", traceback.format_exc(-4), flush=True)
        totals["done"] += len(some)
        totals["cpu_seconds"] = round(totals["cpu_seconds"] + process_time() - began, 2)
        if path:
            with replacing(path) as file:
                file.write(json.dumps(totals, indent=1).encode())
    return totals


def main():
    parser = argparse.ArgumentParser("python -m tests.simulation", description=__doc__)
    parser.add_argument("seeds", type=lambda text: [int(each) for each in text.split(":")], help="FIRST[:END[:STEP]]")
    parser.add_argument("progress", type=Path, nargs="?")
    given = parser.parse_args()
    gc.set_threshold(50_000)  # or the collector walks every imported module again and again
    logging.disable()  # aiokafka tells of every fault that is drawn
    signal.signal(signal.SIGVTALRM, _give_up)
    seeds = range(*given.seeds) if given.seeds[1:] else range(given.seeds[0], given.seeds[0] + 1)
    with TemporaryDirectory() as folder, Client.of_new_server(Path(folder)) as client:
        totals = run(client, seeds, given.progress)
    print(f"{totals['done']} seeds in {totals['cpu_seconds']} s of CPU; {len(totals['failed'])} failed")
    print(", ".join(f"{name}: {count}" for name, count in sorted(totals["seen"].items())))
    return bool(totals["failed"])


if __name__ == "__main__":
    raise SystemExit(main())
