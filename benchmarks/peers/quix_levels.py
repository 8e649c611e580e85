"""Quix Streams doing the same sums with numpy, with no validation and no stored state: ADDRESS TOPIC COUNT.

Prints records a second, from its first record on.
"""

import os
import sys
from time import perf_counter

import numpy as np
from quixstreams import Application

from benchmarks.workload import Workload

address, topic, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
workload = Workload()
slot = {name: n for n, name in enumerate(workload.names)}
members = np.array(workload.baskets())
shares = np.full(members.shape, 0.01)
prices, fx = np.full(len(slot), 100.0), np.ones(len(slot))
seen, began, published = 0, 0.0, 0.0


def levels(trade: dict) -> list[dict]:
    global seen, began, published
    seen, now = seen + 1, perf_counter()
    began = began or now
    prices[slot[trade["instrument"]]] = trade["price"]
    if seen == count:
        print(seen / (now - began))
        app.stop()
    if now - published < 1:
        return []
    published = now
    totals = ((prices * fx)[members] * shares).sum(axis=1)
    return [{"index": f"I{n:06}", "time": trade["time"], "level": f"{x:.2f}"} for n, x in enumerate(totals.tolist())]


app = Application(
    address,
    consumer_group=f"quix-{os.getpid()}",
    auto_offset_reset="earliest",
    loglevel="ERROR",
    auto_create_topics=False,
)
app.dataframe(app.topic(topic)).apply(levels, expand=True).to_topic(app.topic("quix.ticks"), key=lambda x: x["index"])
app.run()
