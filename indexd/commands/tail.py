"""`tail`."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from consumers.definitions import load_definitions
from daemon.settings import Settings, load_settings
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import OUTPUT_TOPICS, REJECTED
from indexd.commands import options
from indexd.commands.sources import needs_broker, online
from indexd.commands.terminal import say


def _topic(text: str) -> str:
    topic = text.replace("/", ".")
    if topic not in OUTPUT_TOPICS and not re.fullmatch(r"vendor\.[a-z0-9][a-z0-9_-]*", topic):
        raise BadInput(f"{text!r} is not an outbound topic: they are {', '.join(OUTPUT_TOPICS)} and vendor.NAME")
    return topic


def _keys(topic: str, indices: Sequence[str], settings: Settings) -> set[str]:
    """A vendor feed is keyed by RIC, ticker or ISIN, and either that or the id may be given."""
    if indices and topic == REJECTED:
        raise BadInput(f"--index does not go with {REJECTED}, whose messages belong to no index")
    keys = set(indices)
    if indices and topic not in OUTPUT_TOPICS:
        for each in load_definitions(settings.definitions):
            keys.update(filter(None, (each.ric, each.ticker, each.isin) if each.id in indices else ()))
    return keys


def tail(
    topic: Annotated[
        str, typer.Argument(metavar="TOPIC", help=f"{', '.join(OUTPUT_TOPICS)}, or a feed such as vendor.reuters.")
    ],
    index: options.Indices = None,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after this many messages.")] = None,
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with all that the broker holds.")] = False,
    kafka: options.Kafka = None,
    mqtt: options.Mqtt = None,
    data_dir: options.DataDir = None,
    definitions: options.Definitions = None,
    config: options.Config = None,
) -> None:
    """Print an outbound topic's messages as they come, one a line. On MQTT the retained ones come first."""
    from indexd.tailing import watch_kafka, watch_mqtt

    settings = needs_broker(load_settings(config, kafka=kafka, mqtt=mqtt, data_dir=data_dir, definitions=definitions))
    topic = _topic(topic)
    keys, shown = _keys(topic, index or (), settings), 0
    on_kafka = bool(kafka or (settings.kafka and not mqtt))

    def listening() -> None:
        note = ", which keeps no history but its retained messages" if from_start and not on_kafka else ""
        say(f"listening to {topic} on {'Kafka' if on_kafka else 'MQTT'}{note}")

    def show(key: str, payload: bytes) -> bool:
        nonlocal shown
        if not keys or key in keys:
            sys.stdout.buffer.write(payload.replace(b"\x01", b"|") + b"\n")
            sys.stdout.buffer.flush()
            shown += 1
        return shown != count

    try:
        if on_kafka:
            online(watch_kafka(settings.kafka_options(), topic, from_start, listening, show), settings)
        else:
            online(watch_mqtt(settings.mqtt_options(), topic, listening, show), settings)
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
