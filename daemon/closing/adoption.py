"""Which definition is in force. One that would change past levels takes over only when the operator says so."""

from collections.abc import Collection
from datetime import date
from hashlib import blake2b
from time import time

import msgspec

from daemon.closing import open_alerts
from daemon.closing.commit import ShardCommit
from daemon.closing.index_closer import IndexCloser
from daemon.store.archive import Archive
from daemon.store.layout import IndexHead
from indexcalc import limits
from indexcalc.calendars import DAY
from indexcalc.definition import Definition
from indexcalc.engine import Engine
from indexcalc.messages.outbound import timestamp
from indexcalc.method import alert


def digest(definition_json: bytes) -> str:
    return blake2b(definition_json, digest_size=8).hexdigest()


def _differences(old: Definition, new: Definition, through: date) -> str:
    """The keys and changes in which the two differ for the days up to `through`."""
    before, after = old.rules(through), new.rules(through)
    return ", ".join(sorted(key for key in before | after if before.get(key) != after.get(key)))


async def adopt(
    engine: Engine, head: IndexHead, archive: Archive, restate: Collection[str], commit: ShardCommit
) -> IndexCloser:
    text = engine.definition.model_dump_json().encode()
    closer = IndexCloser(engine, head)
    if head.last_close is not None and not head.snapshots:
        closer.restate("facts that arrived while the index was not being run", commit)
    if digest(text) == head.definition:
        if open_alerts.settle(head, lambda each: each.code == "definition_changed"):  # the edit has been undone
            commit.heads[engine.id] = head
        return closer
    if head.through is not None:
        in_force = await archive.engine(engine.id)
        old, new = in_force.definition, engine.definition
        # Every close rests on the rules up to the base date too, through the scale.
        published = max(head.last_close.date if head.last_close else head.through, old.base_date or date.min)
        if changed := _differences(old, new, published):
            if head.last_close is not None and engine.id not in restate:
                reason = (
                    f"the definition differs in {changed} from the one that history was published under, "
                    f"which stays in force; `indexd restate {engine.id}`, or a start with --restate {engine.id}, "
                    "adopts it and restates"
                )
                commit.log("error", "definition_changed", index=engine.id, reason=reason)
                closer.engine, closer.offered = in_force, engine
                closer.announce(head.through, alert("definition_changed", reason), commit)
                return closer
            closer.restate_all(f"a new definition ({changed})", commit)
        elif later := _differences(old, new, head.through):  # only on days that have passed without a level
            closer.rewind(published + DAY, f"a new definition ({later})", commit)
        commit.log("info", "definition_adopted", index=engine.id, changed=changed)
    _put_in_force(engine, head, commit)
    return closer


def adopt_offered(closer: IndexCloser, commit: ShardCommit) -> None:
    """At the operator's word, the definition that `adopt` turned down. The index must then be restated."""
    if closer.offered is not None:
        changed = _differences(closer.engine.definition, closer.offered.definition, limits.LAST_DATE)
        closer.engine, closer.offered = closer.offered, None
        commit.log("info", "definition_adopted", index=closer.id, changed=changed)
        _put_in_force(closer.engine, closer.head, commit)


def _put_in_force(engine: Engine, head: IndexHead, commit: ShardCommit) -> None:
    text = engine.definition.model_dump_json().encode()
    open_alerts.settle(head, lambda each: each.code == "definition_changed")
    head.definition = digest(text)
    commit.append(
        commit.keys.definitions(engine.id),
        msgspec.json.encode({"since": timestamp(time()), "definition": msgspec.Raw(text)}),
    )
    commit.heads[engine.id] = head
