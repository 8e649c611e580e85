"""The generated documents, and the examples in the manuals."""

import json
import re

import pytest
from jsonschema import Draft202012Validator

from daemon.settings import load_settings
from indexcalc.book import Book
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS, TOPIC_OF, Refusal, decode, parse, plain
from tests.clients import indexd
from tests.daemon.delivery.support import validator
from tests.support import ROOT, messages

DOCS = ROOT / "docs"
OUT = {"tick": "index.ticks", "index_close": "index.closes", "notice": "index.notices", "rejected": "index.rejected"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_committed_documents_are_current(tmp_path):
    indexd("schemas", tmp_path)
    fresh = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.rglob("*.json")}
    committed = {path.relative_to(DOCS): path.read_text() for path in (DOCS / "asyncapi.json", *DOCS.glob("schemas/*"))}
    differing = [str(name) for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert not differing, "run `indexd schemas docs`"
    for path in DOCS.glob("schemas/*"):
        Draft202012Validator.check_schema(json.loads(path.read_text()))


def test_every_reference_in_the_asyncapi_document_leads_somewhere():
    text = (DOCS / "asyncapi.json").read_text()
    assert set(json.loads(text)["channels"]) >= {*TOPIC_OF.values(), *OUT.values(), "vendor.fix"}
    for reference in set(re.findall(r'"\$ref": "#/(.*?)"', text)):
        node = json.loads(text)
        for key in reference.split("/"):
            node = node[key]


@pytest.mark.parametrize("text", blocks("messages.md", "json") + blocks("distribution.md", "json"), ids=lambda _: "")
def test_an_example_fits_its_schema_and_an_input_is_taken(text):
    example = json.loads(text)
    first = example[0] if isinstance(example, list) else example
    vendor = "vendor.reuters" if "Type" in first else "vendor.bloomberg"
    validator((TOPIC_OF | OUT)[first["type"]] if "type" in first else vendor).validate(example)
    if first.get("type") in MODELS:
        assert not [each for each in decode(text.encode()) if isinstance(each, Refusal)]


def test_the_manual_is_right_about_its_dividends_its_settings_and_the_types(tmp_path):
    [dividends] = [text for text in blocks("messages.md", "json") if "cancelled" in text]
    assert [each.amount for each in Book(decode(dividends.encode())).actions_of("ACME")] == [0.24]
    (tmp_path / "indexd.toml").write_text(*blocks("distribution.md", "toml"))
    assert [feed.topic for feed in load_settings(tmp_path / "indexd.toml").vendor][-1] == "vendor.public"
    assert not [kind for kind in MODELS if f"`{kind}`" not in (DOCS / "messages.md").read_text()]


@pytest.mark.parametrize("name", ["bonds", "equities", "futures"])
def test_simulated_input_of_every_type_fits_the_schemas(name):
    for message in {each.type: each for each in messages(f"simulated/{name}.csv")}.values():
        validator(TOPIC_OF[message.type]).validate(plain(message))


@pytest.mark.parametrize(
    "message",
    [
        {"type": "close", "instrument": "A", "date": "2024-03-15"},
        {"type": "close", "instrument": "A", "date": "15.03.2024", "price": 1},
        {"type": "close", "instrument": "A", "date": "2024-03-15", "price": -1},
        {"type": "close", "date": "2024-03-15", "cancelled": True},
        {"type": "fx", "pair": "USDCAD", "time": "2024-03-15T10:00:00Z", "rate": 1, "cancelled": True},
        {"type": "exclusion", "index": "X", "date": "2024-03-15", "cancelled": True},
    ],
)
def test_schema_and_daemon_both_refuse(message):
    assert not validator(TOPIC_OF[message["type"]]).is_valid(message)
    with pytest.raises(BadInput):
        parse(message)
