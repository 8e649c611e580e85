"""Which topic and keys a subscriber means."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from consumers.definitions import load_definitions
from daemon.settings import Settings
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import OUTPUT_TOPICS, REJECTED

if TYPE_CHECKING:
    from consumers.tail import Tail


def outbound_topic(text: str) -> str:
    topic = text.replace("/", ".")
    if topic not in OUTPUT_TOPICS and not re.fullmatch(r"vendor\.[a-z0-9][a-z0-9_-]*", topic):
        raise BadInput(f"{text!r} is not an outbound topic: they are {', '.join(OUTPUT_TOPICS)} and vendor.NAME")
    return topic


def keys_of(topic: str, indices: Sequence[str], settings: Settings) -> set[str]:
    """A vendor feed is keyed by RIC, ticker or ISIN, and either that or the id may be given."""
    if indices and topic == REJECTED:
        raise BadInput(f"--index does not go with {REJECTED}, whose messages belong to no index")
    keys = set(indices)
    if indices and topic not in OUTPUT_TOPICS:
        for each in load_definitions(settings.definitions):
            keys.update(filter(None, (each.ric, each.ticker, each.isin) if each.id in indices else ()))
    return keys


def tail_of(settings: Settings, topic: str, on_kafka: bool, from_start: bool) -> "Tail":
    from consumers.tail import KafkaTail, MqttTail

    if on_kafka:
        return KafkaTail(settings.kafka_options(), settings.topic_prefix + topic, from_start)
    return MqttTail(settings.mqtt_options(), settings.topic_prefix + topic, None if topic == REJECTED else "#")
