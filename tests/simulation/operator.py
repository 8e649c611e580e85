"""A simulated operator, who approves, declines, acknowledges and restates at random."""

from datetime import UTC, datetime
from itertools import count

from daemon.store.pending import Pending, read_held

REASON = "it was drawn"


class Operator:
    def __init__(self, archive, random, seen):
        self._archive, self._random, self._seen = archive, random, seen
        self._stamps = count(1_900_000_000)
        self.ignored = set()  # the refs that are left to wait for ever

    def order(self, kind, **fields):
        self._seen[kind] += 1
        as_of = datetime.fromtimestamp(next(self._stamps), UTC).isoformat()
        return {"type": kind, "by": "operator", "reason": REASON, "as_of": as_of, **fields}

    def _verdicts(self, ref, must_pass=False):
        luck = 1 if must_pass else self._random.random()
        if luck < 0.07 or ref in self.ignored:
            self.ignored.add(ref)
            return []
        return [self.order("refusal" if luck < 0.2 else "approval", ref=ref)] * self._random.choice([1, 1, 2])

    async def decide(self):
        """On all that waits."""
        orders = []
        for ref, held in (await Pending.read(self._archive.store)).held.items():
            self._seen["held fact"] += 1
            orders += self._verdicts(ref, must_pass=read_held(held).type == "rewind")
        for index in sorted(await self._archive.directory()):
            head = await self._archive.head(index)
            if any(alert.code == "definition_changed" for alert in head.alerts):
                orders.append(self.order("restate", index=index))
            elif (held := head.held) and held.verdict is None:
                self._seen["held close"] += 1
                orders += self._verdicts(held.ref)
        self._random.shuffle(orders)
        return orders

    async def meddle(self):
        """Orders that must alter no close."""
        index = self._random.choice(sorted(await self._archive.directory()) or [None])
        if index is None:
            return []
        if alerts := (await self._archive.head(index)).alerts:
            return [self.order("acknowledgement", ref=self._random.choice(alerts).ref)]
        return [self.order("restate", index=index)]
