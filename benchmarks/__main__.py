"""`python -m benchmarks [NAME...]`: the named benchmarks, or the usual ones."""

import os
import platform
import sys

import uvloop

from benchmarks import calc, closing, failover, history, latency, lifecycle, storage, throughput, ticks, years

USUAL = {
    "throughput": throughput.measure,
    "ticks": ticks.measure,
    "latency": latency.measure,
    "history": history.measure,
    "calc": calc.measure,
    "closing": closing.measure,
    "restatement": closing.restatement,
    "years": years.measure,
    "bond-years": years.bonds,
    "day": lifecycle.measure,
    "failover": failover.measure,
    "storage": storage.measure,
    "soak": lifecycle.soak,
}
ALL = USUAL | {"growth": closing.growth, "scale": closing.scale}

names = sys.argv[1:] or list(USUAL)
if unknown := set(names) - set(ALL):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are {', '.join(ALL)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in names:
    uvloop.run(ALL[name]())
