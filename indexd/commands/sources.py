"""Where a command gets its facts: from files, or from Redis."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from pydantic import SecretStr

from consumers.definitions import load_definitions
from consumers.files import Hints, read_messages
from daemon.settings import Settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.definition import Definition
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.errors import BadBond, BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message
from indexcalc.messages.market import Fx, Trade
from indexcalc.tick_closes import closes_from, cuts
from indexd.commands.terminal import progress, say

if TYPE_CHECKING:
    from daemon.store.archive import Archive

T = TypeVar("T")
_MOST_COMPLAINTS = 50


class Loaded(NamedTuple):
    messages: list[Message]
    unreadable: int  # rows. One bad bond does not count: it is named, and the others go on


def read_files(paths: Sequence[Path], hints: Hints) -> Loaded:
    messages: list[Message] = []
    errors: list[BadInput] = []
    with progress("reading", len(paths)) as advance:
        for path in paths:
            messages += read_messages(path, hints, say, errors.append)
            advance(1)
    for error in errors[:_MOST_COMPLAINTS]:
        say(f"left out: {error}")
    if len(errors) > _MOST_COMPLAINTS:
        say(f"left out: {len(errors) - _MOST_COMPLAINTS} more rows")
    return Loaded(messages, sum(not isinstance(error, BadBond) for error in errors))


def book_of(messages: Sequence[Message], definitions: Iterable[Definition]) -> Book:
    book = Book(message for message in messages if isinstance(message, Fact))
    if ticks := [message for message in messages if isinstance(message, Trade | Fx)]:
        for cut in cuts(definitions):
            for fact in closes_from(ticks, cut):
                book.add(fact)
    return book


def with_embedded(settings: Settings) -> Settings:
    """Servers that were not named are those of the daemon running on the data directory, if there is one."""
    from daemon.embedded.servers import running_servers

    named = {"redis": settings.redis, "mqtt": settings.mqtt or settings.kafka}
    found = running_servers(settings.data_dir)
    return settings.model_copy(update={kind: SecretStr(url) for kind, url in found.items() if not named[kind]})


def needs_broker(settings: Settings) -> Settings:
    settings = with_embedded(settings)
    if not (settings.kafka or settings.mqtt):
        raise BadInput(f"give --kafka or --mqtt, or start `indexd run` on the data directory {settings.data_dir}")
    return settings


def online(work: Awaitable[T], settings: Settings) -> T:
    """Run to the end. An outage becomes a ConnectionError whose text holds no password."""
    import asyncio

    from daemon.links import OUTAGES
    from daemon.logs import capture_libraries, error_text, make_log, masked

    async def run() -> T:
        return await work

    capture_libraries(make_log("error"))
    try:
        return asyncio.run(run())
    except BrokenPipeError:
        raise
    except (*OUTAGES, ExceptionGroup) as error:
        raise ConnectionError(masked(error_text(error), settings.secrets())) from None


def from_redis(settings: Settings, read: "Callable[[Archive], Awaitable[T]]", may_be_empty: bool = False) -> T:
    """From the named Redis, or else the embedded one, which is started for the purpose if no daemon runs."""
    from daemon.embedded.servers import embedded_servers
    from daemon.links import Link
    from daemon.logs import make_log
    from daemon.store.archive import Archive
    from daemon.store.connection import Store, connect

    settings = with_embedded(settings)
    if settings.redis is None and not (may_be_empty or (settings.data_dir / "appendonlydir").is_dir()):
        raise BadInput(f"give --redis, or --data-dir: {settings.data_dir} holds no data")

    async def session(url: str, options: dict[str, Any], is_starting: bool) -> T:
        store = Store(connect(url, options))
        try:
            if is_starting:
                await Link("redis", make_log("error")).persist(store.client.dbsize)  # it loads its file first
            if not may_be_empty and await Archive(store).meta() is None:
                raise BadInput("this Redis holds no indexd data")
            return await read(Archive(store))
        finally:
            await store.close()

    if settings.redis is not None:
        return online(session(settings.redis.get_secret_value(), settings.redis_options(), False), settings)
    with embedded_servers(settings.data_dir, ["redis"]) as servers:
        return online(session(servers.urls["redis"], {}, True), settings)


class Subject(NamedTuple):
    engine: Engine
    book: Book
    through: date | None = None  # the last day that the facts cover
    unreadable: int = 0


def one_index(index: str, files: Sequence[Path] | None, hints: Hints, settings: Settings) -> Subject:
    if files:
        [definition] = load_definitions(settings.definitions, [index], settings.start)
        engine, loaded = engine_for(definition), read_files(files, hints)
        book = book_of(loaded.messages, [definition])
        return Subject(engine, book, None, loaded.unreadable)

    async def read(archive: "Archive") -> Subject:
        engine, head = await archive.engine(index), await archive.head(index)
        if settings.start:
            engine = engine_for(engine.definition.starting(settings.start))
        return Subject(engine, await archive.book(), head.through or date.min)

    return from_redis(settings, read)


def day_of(subject: Subject, day: date) -> tuple[Cursor[Any], Outcome]:
    """The index after `day`, or after the last index day before it."""
    engine = subject.engine
    if subject.through is not None and engine.method.calendar(subject.book).on_or_before(day) > subject.through:
        raise BadInput(f"{engine.id} has not closed {day} yet")
    last = None
    for last in engine.run(subject.book, day):  # noqa: B007
        pass
    if last is None or last[0].state is None:
        raise BadInput(f"{engine.id} has not started by {day}: its first day is {engine.definition.start}")
    return last
