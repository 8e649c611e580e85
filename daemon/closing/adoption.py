"""Which definition is in force. One that would change past levels takes over only when the operator says so."""

from collections.abc import Collection
from hashlib import blake2b
from time import time

import msgspec

from daemon.closing.commit import ShardCommit
from daemon.closing.index_closer import IndexCloser
from daemon.store.archive import Archive
from daemon.store.layout import IndexHead
from indexcalc.engine import Engine
from indexcalc.messages.outbound import timestamp
from indexcalc.method import alert


def digest(definition_json: bytes) -> str:
    return blake2b(definition_json, digest_size=8).hexdigest()


async def adopt(
    engine: Engine, head: IndexHead, archive: Archive, restate: Collection[str], commit: ShardCommit
) -> IndexCloser:
    text = engine.definition.model_dump_json().encode()
    closer = IndexCloser(engine, head)
    if head.last_close is not None and not head.snapshots:
        closer.restate("facts that arrived while the index was not being run", commit)
    if digest(text) == head.definition:
        return closer
    if head.through is not None:
        in_force = await archive.engine(engine.id)
        old, new = in_force.definition.rules(), engine.definition.rules()
        if changed := ", ".join(sorted(key for key in old | new if old.get(key) != new.get(key))):
            if head.last_close is not None and engine.id not in restate:
                reason = (
                    f"the definition differs in {changed} from the one that history was published under, "
                    f"which stays in force; start with --restate {engine.id} to adopt it and restate"
                )
                commit.log("error", "definition_changed", index=engine.id, reason=reason)
                closer = IndexCloser(in_force, head)
                closer.announce(head.through, alert("definition_changed", reason), commit)
                return closer
            closer.restate_all(f"a new definition ({changed})", commit)
        commit.log("info", "definition_adopted", index=engine.id, changed=changed)
    head.definition = digest(text)
    commit.append(
        commit.keys.definitions(engine.id),
        msgspec.json.encode({"since": timestamp(time()), "definition": msgspec.Raw(text)}),
    )
    commit.heads[engine.id] = head
    return closer
