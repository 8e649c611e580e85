"""`tail`."""

import os
import sys
from contextlib import aclosing
from typing import Annotated

import typer

from daemon.settings import load_settings
from indexcalc.messages.outbound import OUTPUT_TOPICS
from indexd.commands import options
from indexd.commands.terminal import say
from indexd.servers import needs_broker, online
from indexd.topics import keys_of, outbound_topic, tail_of


def tail(
    topic: Annotated[
        str, typer.Argument(metavar="TOPIC", help=f"{', '.join(OUTPUT_TOPICS)}, or a feed such as vendor.reuters.")
    ],
    index: options.Indices = None,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after this many messages.")] = None,
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with all that the broker holds.")] = False,
    kafka: options.Kafka = None,
    mqtt: options.Mqtt = None,
    topic_prefix: options.TopicPrefix = None,
    data_dir: options.DataDir = None,
    definitions: options.Definitions = None,
    config: options.Config = None,
) -> None:
    """Print an outbound topic's messages as they come, one a line. On MQTT the retained ones come first."""
    brokers = {"kafka": kafka, "mqtt": mqtt, "topic_prefix": topic_prefix}
    settings = needs_broker(load_settings(config, **brokers, data_dir=data_dir, definitions=definitions))
    topic, on_kafka = outbound_topic(topic), bool(kafka or (settings.kafka and not mqtt))
    keys = keys_of(topic, index or (), settings)

    async def show() -> None:
        shown = 0
        async with aclosing(tail_of(settings, topic, on_kafka, from_start).read()) as received:
            async for item in received:
                if item is None:
                    note = ", which keeps no history but its retained messages" if from_start and not on_kafka else ""
                    say(f"listening to {topic} on {'Kafka' if on_kafka else 'MQTT'}{note}")
                elif not keys or item[0] in keys:
                    sys.stdout.buffer.write(item[1].replace(b"\x01", b"|") + b"\n")
                    sys.stdout.buffer.flush()
                    if (shown := shown + 1) == count:
                        return

    try:
        online(show(), settings)
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
