"""The operator's controls: approving, sending, restating, acknowledging, and looking before any of these."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

from consumers.files import Hints
from daemon.settings import Settings, day_argument, load_settings
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.orders import Order
from indexd.commands import options
from indexd.commands.file_options import reads_files
from indexd.commands.terminal import BAD_INPUT, CANNOT_GO_ON, Terminal, say, write_csv
from indexd.servers import from_redis, needs_broker
from indexd.sources import read_sources

_SERVER_FLAGS = {
    "redis": options.Redis,
    "kafka": options.Kafka,
    "mqtt": options.Mqtt,
    "topic_prefix": options.TopicPrefix,
    "data_dir": options.DataDir,
    "http": Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Not needed. Taken, since `run` takes it.")],
    "config": options.Config,
}
Refs = Annotated[list[str], typer.Argument(metavar="REF...", help="As `indexd pending` shows them.")]
By = Annotated[str, typer.Option(metavar="NAME", help="Who decides. It is kept in the record, and not checked.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept in the record.")]


def _on_servers(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the server flags of `run`, which reach it together as its keyword argument `settings`."""
    flags = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in _SERVER_FLAGS.items()
    ]
    return options.with_flags(command, "settings", load_settings, flags)


@_on_servers
def pending(*, settings: Settings) -> None:
    """What waits for approval: held closes, and facts that are on record but not in force."""
    from daemon.closing.waiting import Item, waiting

    write_csv(Item._fields, from_redis(settings, waiting))


@_on_servers
@reads_files
def preview(
    what: Annotated[list[str], typer.Argument(metavar="REF...|FILE...", help="From `indexd pending`, or files.")],
    *,
    hints: Hints,
    settings: Settings,
) -> None:
    """The closes that would change if these were approved, or these files were in force. It changes nothing."""
    from daemon.closing.preview import Effect, of_refs
    from daemon.store.pending import is_ref

    refs = [each for each in what if is_ref(each)]
    files = [Path(each) for each in what if not is_ref(each)]
    if missing := [each for each in files if not each.exists() and str(each) != "-"]:
        raise BadInput(f"{missing[0]} is neither a file nor a ref that `indexd pending` lists")
    with Terminal() as terminal:
        messages = read_sources(files, hints, terminal)
        facts = [each for each in messages if isinstance(each, Fact)]
        if others := len(messages) - len(facts):
            say(f"left out: {others} ticks, clocks or orders; a preview is of facts")
        effects = from_redis(settings, lambda archive: of_refs(archive, refs, facts, say))
        write_csv(Effect._fields, effects)
        if not effects:
            say("no published close would change")


def _give(settings: Settings, kind: str, field: str, subjects: Iterable[Any], by: str, reason: str) -> None:
    from indexd import ordering

    composed = (ordering.compose(kind, {field: each, "by": by, "reason": reason}) for each in dict.fromkeys(subjects))
    orders, settings = [each for each in composed if isinstance(each, Order)], needs_broker(settings)
    given = from_redis(settings, lambda archive: ordering.give(archive, settings, orders))
    rows = [
        (fate.ref or getattr(order, "ref", None), kind, getattr(order, "index", None), fate.outcome)
        for order, fate in given
    ]
    write_csv(("ref", "type", "index", "outcome"), rows)
    for refusal in (refusals := [fate.reason for _, fate in given if fate.reason]):
        say(refusal)
    if refusals:
        raise typer.Exit(BAD_INPUT)


@_on_servers
def approve(refs: Refs, by: By, reason: Reason, *, settings: Settings) -> None:
    """Put held facts in force, or let held closes out. Nobody approves what was sent under their own name."""
    _give(settings, "approval", "ref", refs, by, reason)


@_on_servers
def decline(refs: Refs, by: By, reason: Reason, *, settings: Settings) -> None:
    """Refuse what waits for approval. It stays on record. A declined close waits for its correction."""
    _give(settings, "refusal", "ref", refs, by, reason)


@_on_servers
def restate(
    indices: Annotated[list[str], typer.Argument(metavar="ID...")], by: By, reason: Reason, *, settings: Settings
) -> None:
    """Recalculate from the first day, under the definition last read, and publish what differs."""
    _give(settings, "restate", "index", indices, by, reason)


@_on_servers
def rewind(
    time: Annotated[str, typer.Argument(metavar="TIME", help="An ISO time with an offset, or `now`.")],
    by: By,
    reason: Reason,
    *,
    settings: Settings,
) -> None:
    """Set the feed clock back, and withdraw the closes of days that had not ended by then."""
    _give(settings, "rewind", "time", [datetime.now(UTC) if time == "now" else time], by, reason)


@_on_servers
def alerts(*, settings: Settings) -> None:
    """The open alerts of each index's latest close or session."""
    from daemon.closing.open_alerts import unacknowledged
    from daemon.closing.waiting import all_heads

    heads = from_redis(settings, all_heads).items()
    rows = (
        (each.ref, index, each.date, each.code, each.text) for index, head in heads for each in unacknowledged(head)
    )
    write_csv(("ref", "index", "date", "alert", "text"), rows)


@_on_servers
def acknowledge(
    refs: Annotated[list[str], typer.Argument(metavar="REF...", help="As `indexd alerts` shows them.")],
    by: By,
    reason: Reason,
    *,
    settings: Settings,
) -> None:
    """Close open alerts that have been looked into and need no correction."""
    _give(settings, "acknowledgement", "ref", refs, by, reason)


def _fields(pairs: Sequence[str], **flags: str | None) -> dict[str, Any]:
    fields: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    for pair in pairs:
        name, is_pair, value = pair.partition("=")
        if not (name and is_pair and value):
            raise BadInput(f"{pair!r} should be FIELD=VALUE")
        if name in fields or name == "type":
            raise BadInput(f"{name} is given twice")
        fields[name] = value
    return fields


@_on_servers
def send(
    kind: Annotated[str, typer.Argument(metavar="TYPE", help="A type of message, such as close or dividend.")],
    pairs: Annotated[list[str], typer.Argument(metavar="FIELD=VALUE...")],
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who sends it, and so cannot approve it.")] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why. It is kept in the record.")] = None,
    *,
    settings: Settings,
) -> None:
    """Send one message, stamped as_of now, and say what became of it."""
    from indexcalc.messages.codec import MODELS, fields_of
    from indexd import ordering

    if kind in MODELS and "by" not in fields_of(kind) and (by or reason):
        say(f"a {kind} is not kept in the record, so neither are --by and --reason")
        by = reason = None
    fields = _fields(pairs, by=by, reason=reason)
    message, settings = ordering.compose(kind, fields), needs_broker(settings)
    fate = from_redis(settings, lambda archive: ordering.send(archive, settings, message, "as_of" in fields))
    about = (message.subject_text, message.date) if isinstance(message, Fact) else (fields.get("instrument"), None)
    write_csv(("type", "subject", "date", "outcome", "ref", "reason"), [(kind, *about, *fate)])
    if fate.outcome == "pending":
        say(f"it is on record, and waits for approval: see `indexd preview {fate.ref}`")
    if fate.outcome in ("rejected", "lost", "declined"):
        say(f"it is not in force: {fate.reason}")
        raise typer.Exit(BAD_INPUT if fate.outcome == "rejected" else CANNOT_GO_ON)


@_on_servers
def facts(
    subject: Annotated[str, typer.Argument(metavar="SUBJECT", help="An instrument, pair, series, calendar or index.")],
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Leave out earlier dates.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Leave out later dates.")] = None,
    *,
    settings: Settings,
) -> None:
    """Every version of the facts about a subject, with its source and whether it stands."""
    from daemon.closing.waiting import values_text
    from indexd.versions import versions

    since, through = day_argument(first) if first else date.min, day_argument(last) if last else date.max
    if since > through:
        raise BadInput(f"--from {since} is later than --to {through}")
    found = from_redis(settings, lambda archive: versions(archive, subject.strip(), since, through))
    header = "type subject date values stands state as_of by reason received source ref decision"
    rows = (
        (
            *(fact.type, fact.subject_text, fact.date, values_text(fact), "yes" if each.state == "in_force" else "no"),
            *(each.state, fact.as_of and fact.as_of.isoformat(), fact.by, fact.reason),
            *(each.received, each.source, each.ref, each.decision),
        )
        for each in found
        for fact in [each.fact]
    )
    write_csv(header.split(), rows)
    if not found:
        say(f"the record holds no fact about {subject!r}" + " in that period" * bool(first or last))
