"""Plays the simulated market into a daemon, and prints what a subscriber receives."""

import asyncio
import json
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import aiomqtt
from rich.console import Console

from consumers.definitions import load_definitions
from consumers.mqtt import subscribe
from daemon.embedded.servers import end_with_parent
from daemon.links import cancel
from daemon.settings import load_settings
from indexcalc.calendars import Calendar
from indexcalc.messages.codec import Message
from indexcalc.messages.market import Settlement
from indexd.demo.market import Market, weekdays
from indexd.feeding import Feeder, with_clocks

START = date(2025, 1, 6)
_HISTORY_DAYS = 70
_PATIENCE_SECONDS = 90
_EQUITY = "SOLBKSEW"


def start_daemon(directory: Path, http: str | None) -> "subprocess.Popen[bytes]":
    arguments = ["run", "--clock", "feed", "--start", str(START), "--data-dir", str(directory)]
    arguments += ["--files-dir", str(directory / "files"), *(["--http", http] if http else [])]
    with (directory / "daemon.log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "indexd", *arguments],
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
            preexec_fn=end_with_parent(),
        )


async def _ready(daemon: "subprocess.Popen[bytes]", log: Path) -> dict[str, Any]:
    while True:
        has_ended, lines = daemon.poll() is not None, log.read_text().split("\n")[:-1]
        for line in lines:
            if '"event":"ready"' in line:
                event: dict[str, Any] = json.loads(line)
                return event
        if has_ended:
            raise ConnectionError(f"the daemon did not start: {lines[-1] if lines else daemon.returncode}")
        await asyncio.sleep(0.05)


class Screen:
    """The subscriber."""

    def __init__(self) -> None:
        self.console = Console(highlight=False, markup=False, soft_wrap=True)
        self.closes: dict[str, dict[str, Any]] = {}
        self.live_from = "9999"
        self.corrections = 0

    async def listen(self, client: aiomqtt.Client) -> None:
        async for received in client.messages:
            message = json.loads(received.payload)
            if message["type"] == "tick" and message["index"] == _EQUITY:
                self._tick(message)
            elif message["type"] == "index_close":
                self._close(message)
            elif message["type"] == "notice" and message["date"] >= self.live_from and message["index"] == _EQUITY:
                self.console.print(
                    f"notice {_EQUITY:9} {message['date']} {message['kind']}: {message['text']}", style="cyan"
                )

    def _tick(self, tick: dict[str, Any]) -> None:
        moment = datetime.fromisoformat(tick["time"]).astimezone(ZoneInfo("Europe/Berlin"))
        if moment.minute == 0:
            self.console.print(
                f"tick   {_EQUITY:9} {moment:%Y-%m-%d %H:%M} Berlin {tick['level']:>8} {tick['change_percent']:+6.2f}%"
                f"  {tick['status']:5} {tick['traded_weight']:4.0%} traded",
                style="green" if tick["change_percent"] >= 0 else "red",
            )

    def _close(self, close: dict[str, Any]) -> None:
        if close["revision"]:
            self.corrections += 1
        else:
            self.closes[close["index"]] = close
        if close["date"] >= self.live_from:
            revision = f"  revision {close['revision']}" if close["revision"] else ""
            line = f"close  {close['index']:9} {close['date']} {close['level']:>10}  {close['status']}{revision}"
            self.console.print(line, style="bold")

    def tell(self, text: str) -> None:
        self.console.print(f"\n{text}", style="yellow")


async def _until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(_PATIENCE_SECONDS):
        while not condition():
            await asyncio.sleep(0.02)


class Show:
    def __init__(self, feeder: Feeder, screen: Screen) -> None:
        self._feeder, self._screen = feeder, screen
        self._market, self._days = Market(START), weekdays(START)
        self._definitions = load_definitions()
        self._last_closes: Sequence[Message] = ()

    async def _close(self, day: date, messages: Sequence[Message]) -> None:
        await self._feeder.send(list(with_clocks(messages)))
        due = [each.id for each in self._definitions if Calendar(each.calendar).is_business_day(day)]
        await _until(lambda: all(self._screen.closes.get(index, {}).get("date") == str(day) for index in due))
        self._last_closes = messages

    async def history(self) -> None:
        self._screen.tell(f"Loading {_HISTORY_DAYS} days of simulated history for {len(self._definitions)} indices.")
        days = list(islice(self._days, _HISTORY_DAYS))
        self._screen.live_from = str(days[-1])
        await self._close(
            days[-1], self._market.reference(START) + [each for day in days for each in self._market.closes(day)]
        )

    async def session(self, step: timedelta, pause: float, with_actions: bool = False) -> None:
        day = next(self._days)
        if with_actions:
            self._screen.tell(
                f"{day}: BIRCH pays a 2% dividend and WILLOW splits two for one. At 09:00 only the tax shows.\n"
                "Until New York opens, FX alone moves the level. One tick an hour is printed."
            )
            await self._feeder.send([self._market.dividend("BIRCH", day), self._market.split("WILLOW", day)])
        for messages in self._market.session(day, step):
            await self._feeder.send(messages)
            await asyncio.sleep(pause)
        await self._close(day, self._market.closes(day, after_session=True))

    async def correction(self) -> None:
        self._screen.tell("The exchange corrects that day's CGB settlements, and the close is restated.")
        wrong = [
            each for each in self._last_closes if isinstance(each, Settlement) and each.instrument.startswith("CGB")
        ]
        await self._feeder.send([replace(each, price=round(each.price + 0.25, 4)) for each in wrong])
        await _until(lambda: self._screen.corrections)


async def play(daemon: "subprocess.Popen[bytes]", directory: Path, keep_running: bool) -> None:
    screen = Screen()
    screen.console.print("indexd demo: the real daemon, a simulated market. No level here is official.", style="bold")
    ready = await _ready(daemon, directory / "daemon.log")
    screen.console.print(f"status page {ready['http']}\nMQTT        {ready['mqtt']}\nRedis       {ready['redis']}")
    settings = load_settings(mqtt=ready["mqtt"])
    async with aiomqtt.Client(**settings.mqtt_options()) as client, Feeder(settings) as feeder:
        await subscribe(client, [f"index/ticks/{_EQUITY}", "index/closes/+", "index/notices/+"])
        listening, show = asyncio.create_task(screen.listen(client)), Show(feeder, screen)
        try:
            await show.history()
            await show.session(timedelta(minutes=5), 0.04, with_actions=True)
            await show.correction()
            if keep_running:
                screen.tell(f"The market goes on, at {ready['http']}, until you press Ctrl-C.")
                while True:
                    await show.session(timedelta(minutes=2), 0.2)
            screen.tell("That is the demo. With --keep-running it goes on, and the status page stays up.")
        finally:
            await cancel(listening)


async def play_until_stopped(daemon: "subprocess.Popen[bytes]", directory: Path, keep_running: bool) -> None:
    playing = asyncio.create_task(play(daemon, directory, keep_running))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
    await asyncio.wait([playing])
    if not playing.cancelled():
        playing.result()
