"""The embedded MQTT broker's process: `python -m daemon.mqtt_broker HOST PORT`."""

import asyncio
import sys

from amqtt.broker import Broker


async def _serve(host: str, port: str) -> None:
    listeners = {"default": {"type": "tcp", "bind": f"{host}:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    import uvloop

    uvloop.run(_serve(*sys.argv[1:]))
