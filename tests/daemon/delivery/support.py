"""A simulated index of three shares, and readers of the vendor feeds that share no code with the product."""

import json
import re
from datetime import date, timedelta
from functools import cache

import simplefix
from jsonschema import Draft202012Validator

from tests.servers import until
from tests.support import ROOT

RIC, TICKER, ISIN = ".SIM", "SIMX", "XS0000000009"
DEFINITION = """
id = "{id}"
name = "Simulated shares, équipondéré"
{identifiers}
method = "equity"
currency = "USD"
price_currency = "USD"
calendar = "WEEKDAYS"
start = {start}
timezone = "UTC"
fixing = "17:00"
returns = "gross"

[schedule]
day = "first business day"
day_is = "selection"
lag = 3

[selection]
universe = ["A", "B", "C"]
rank_by = "price"
top = 2

[ticks]
open = "09:00"
"""
IDENTIFIERS = f'ric = "{RIC}"\nticker = "{TICKER}"\nisin = "{ISIN}"'


def define(directory, index="SIM", identifiers=IDENTIFIERS, start="2024-01-29"):
    """Returns the arguments that run it. It holds the two dearest shares: at first half a share of A and one of B."""
    (directory / "definitions").mkdir(exist_ok=True)
    text = DEFINITION.format(id=index, identifiers=identifiers, start=start)
    (directory / "definitions" / f"{index}.toml").write_text(text, encoding="utf-8")
    return "--definitions", directory / "definitions", "--index", index


def configure(directory, *feeds):
    tables = ("[[vendor]]\n" + "".join(f"{key} = {json.dumps(feed[key])}\n" for key in feed) for feed in feeds)
    (directory / "indexd.toml").write_text("".join(tables))
    return "--config", directory / "indexd.toml"


def closes(day, a=100, b=50, c=10):
    return [close(name, day, price) for name, price in (("A", a), ("B", b), ("C", c))]


def close(name, day, price):
    return {"type": "close", "instrument": name, "date": day, "price": price}


def clock(time, ticks=True):
    return {"type": "clock", "time": f"{time}+00:00", "ticks": ticks}


def evening(day):
    return clock(f"{day}T23:00:00", False)


def trade(time, a):
    """A trade in A, and the beat that shows it."""
    return [{"type": "trade", "instrument": "A", "time": f"{time}+00:00", "price": a}, clock(time)]


def weekdays(first, last):
    days = (date.fromisoformat(first) + timedelta(n) for n in range(10_000))
    return [str(day) for day in days if str(day) <= last and day.weekday() < 5]


def send(client, *messages):
    """As one array, so that they are read in this order."""
    client.send("index.control", [each for part in messages for each in (part if isinstance(part, list) else [part])])


@cache
def validator(topic):
    schema = json.loads((ROOT / "docs" / "schemas" / f"{topic}.json").read_text())
    return Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)


def records(client, topic, key, style=None, **fields):
    """The JSON records under one key, each checked against its schema. Reuters' `Fields` are merged in."""
    found = []
    for payload in (payload for each, payload in client.raw(topic) if each == key):
        record = _checked(f"vendor.{style}" if style else topic, payload)
        if fields.items() <= record.items():
            found.append(record)
    return found


@cache
def _checked(schema, payload):
    record = json.loads(payload)
    validator(schema).validate(record)
    return record | record.get("Fields", {})


def wait_for_record(client, topic, key, style=None, **fields):
    return until(
        lambda: records(client, topic, key, style, **fields),
        lambda: f"{fields} among {records(client, topic, key, style)[-5:]}",
    )[-1]


def parse_fix(payload):
    """The fields as simplefix reads them, once BodyLength and CheckSum have been worked out afresh."""
    head, length, body, checksum = re.fullmatch(
        rb"(8=FIX\.4\.4\x019=([0-9]+)\x01)(35=.*\x01)10=([0-9]{3})\x01", payload, re.DOTALL
    ).groups()
    assert int(length) == len(body)
    assert int(checksum) == sum(head + body) & 0xFF
    parser = simplefix.FixParser()
    parser.append_buffer(payload)
    message = parser.get_message()
    assert message.encode() == payload and not parser.get_buffer()
    return [(int(tag), value.decode()) for tag, value in message.pairs]


def fix_messages(client, key, kind, topic="vendor.fix"):
    found = (parse_fix(payload) for each, payload in client.raw(topic) if each == key)
    return [fields for fields in found if (35, kind) in fields]


def entries(fields):
    """The prices of a market data message, by MDEntryType."""
    kinds, prices = ([value for tag, value in fields if tag == wanted] for wanted in (269, 270))
    assert len(kinds) == int(dict(fields)[268])
    return dict(zip(kinds, prices, strict=False))
