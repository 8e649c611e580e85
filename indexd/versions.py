"""Every version of the facts about one subject, from the record."""

from dataclasses import dataclass
from datetime import date

import msgspec

from daemon.store.archive import Archive
from daemon.store.layout import Arrival, Held
from daemon.store.pending import read_order
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import encode, parse
from indexcalc.messages.orders import Verdict


@dataclass
class Version:
    fact: Fact
    received: str
    source: str
    state: str  # in_force, replaced, lost, pending or declined
    ref: str | None = None
    decision: str | None = None


async def versions(archive: Archive, subject: str, first: date, last: date) -> list[Version]:
    """By date and type, and then in order of arrival."""
    name, found = msgspec.json.encode(subject), []
    in_force: dict[tuple[object, ...], Version] = {}
    held: dict[str, Version] = {}
    approved: dict[bytes, Version] = {}  # each is about to arrive again

    def read(stored: msgspec.Raw) -> Fact | None:
        fact = parse(msgspec.json.decode(stored)) if name in bytes(stored) else None
        return fact if isinstance(fact, Fact) and subject in fact.subject_names and first <= fact.date <= last else None

    def hold(each: Held) -> None:
        if fact := read(each.message):
            found.append(held.setdefault(each.ref, Version(fact, each.received, each.source, "pending", each.ref)))

    def decide(verdict: Verdict) -> None:
        if version := held.get(verdict.ref):
            version.state = "approved" if verdict.type == "approval" else "declined"
            version.decision = f"{version.state} by {verdict.by}: {verdict.reason}"
            if verdict.type == "approval":
                approved[encode(version.fact)] = version

    def arrive(each: Arrival, received: str) -> None:
        if fact := read(each.fact):
            version = approved.pop(encode(fact), None)
            if version is None:
                found.append(version := Version(fact, received, each.source, ""))
            before = in_force.get(fact.identity)
            if before is not None and before.fact.rank > fact.rank:
                version.state = "lost"
                return
            if before is not None:
                before.state = "replaced"
            version.state, in_force[fact.identity] = "in_force", version

    async for recorded in archive.entries():
        for waiting in recorded.entry.held:
            hold(waiting)
        for order in (read_order(each.fact) for each in recorded.entry.orders):
            if isinstance(order, Verdict):
                decide(order)
        for arrival in recorded.entry.facts:
            arrive(arrival, recorded.entry.received)
    return sorted(found, key=lambda each: (each.fact.date, each.fact.label))
