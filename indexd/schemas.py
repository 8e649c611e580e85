"""The AsyncAPI document and a JSON Schema for each topic, generated from the models."""

import json
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from indexcalc import limits
from indexcalc.messages import outbound
from indexcalc.messages.actions import SpinOff
from indexcalc.messages.codec import MODELS_BY_TOPIC, Cancellation
from publishers.vendors import bloomberg, reuters

Json = dict[str, Any]
_OUT: dict[str, Sequence[Any]] = {
    outbound.TICKS: (outbound.Tick,),
    outbound.CLOSES: (outbound.IndexClose,),
    outbound.NOTICES: (outbound.IndexNotice,),
    outbound.REJECTED: (outbound.Rejected,),
    "vendor.reuters": reuters.MODELS,
    "vendor.bloomberg": bloomberg.MODELS,
}
_FIX = "vendor.fix"
_FIX_SCHEMA = {
    "description": "A FIX 4.4 message of type W, X, y or 0.",
    "type": "string",
    "pattern": r"^8=FIX\.4\.4\x019=[0-9]+\x0135=[WXy0]\x01.*\x0110=[0-9]{3}\x01$",
}
_SUBJECT_FIELDS = ("index", "instrument", "pair", "series", "calendar", "fixing")
_ABOUT = (
    "The messages that indexd takes and publishes. Addresses are Kafka topics. On MQTT, write / for each dot; an "
    "outbound message's key is a further topic level. Vendor feeds are those of the default settings."
)


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _definitions(models: Sequence[Any], place: str) -> Json:
    """Each model's schema, and those that it refers to, by name."""
    _, document = TypeAdapter.json_schemas(
        [(model, "validation", TypeAdapter(model)) for model in models],
        ref_template=place + "{model}",
        schema_generator=_Generator,
    )
    definitions: Json = document["$defs"]
    for model in models:
        definitions[model.__name__]["description"] = " ".join(model.__doc__.split())
    return definitions


def _inbound(topic: str, place: str) -> tuple[Json, list[str]]:
    """The schemas of an input topic, and the names of those that are whole messages."""
    models, prefix = MODELS_BY_TOPIC[topic], topic.partition(".")[2].title()
    definitions = _definitions([*models, Cancellation], place)
    cancellation, subjects = definitions.pop("Cancellation"), []
    for model in models:
        schema = definitions[model.__name__]
        if "date" in schema["required"]:
            kinds = {"type": {"enum": list(get_args(model.__annotations__["type"]))}}
            identity = [*_SUBJECT_FIELDS, *(["new_instrument"] if model is SpinOff else [])]
            subjects.append({"properties": kinds, "required": [f for f in identity if f in schema["required"]]})
        schema["properties"]["canceled"] = schema["properties"].setdefault("cancelled", {"enum": [False, None]})
    cancellation["properties"]["canceled"] = cancellation["properties"]["cancelled"]
    cancellation["required"].remove("cancelled")
    cancellation["allOf"] = [{"anyOf": [{"required": ["cancelled"]}, {"required": ["canceled"]}]}]
    names = [*(model.__name__ for model in models), f"{prefix}Cancellation"]
    definitions[names[-1]] = cancellation | {"title": names[-1], "anyOf": subjects}
    definitions[f"{prefix}Array"] = {
        "description": "Several messages in one.",
        "type": "array",
        "maxItems": limits.ARRAY_LENGTH,
        "items": {"oneOf": [{"$ref": place + name} for name in names]},
    }
    return definitions, [*names, f"{prefix}Array"]


def _of_topic(topic: str, place: str) -> tuple[Json, list[str]]:
    if topic == _FIX:
        return {"FixMessage": _FIX_SCHEMA}, ["FixMessage"]
    if topic in _OUT:
        return _definitions(_OUT[topic], place), [model.__name__ for model in _OUT[topic]]
    return _inbound(topic, place)


def json_schema(topic: str) -> Json:
    definitions, names = _of_topic(topic, "#/$defs/")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A message on {topic}",
        "oneOf": [{"$ref": f"#/$defs/{name}"} for name in names],
        "$defs": definitions,
    }


def asyncapi() -> Json:
    channels: Json = {}
    operations: Json = {}
    messages: Json = {}
    schemas: Json = {}
    for topic in (*MODELS_BY_TOPIC, *_OUT, _FIX):
        definitions, names = _of_topic(topic, "#/components/schemas/")
        schemas |= definitions
        for name in names:
            messages[name] = {
                "summary": definitions[name]["description"],
                "contentType": "text/plain" if topic == _FIX else "application/json",
                "payload": {"$ref": f"#/components/schemas/{name}"},
            }
        channels[topic] = {
            "address": topic,
            "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
        }
        action = "receive" if topic in MODELS_BY_TOPIC else "send"
        operations[f"{action}.{topic}"] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "indexd", "version": "1", "description": _ABOUT},
        "defaultContentType": "application/json",
        "servers": {
            "kafka": {"host": "{address}", "protocol": "kafka", "variables": {"address": {"default": "localhost:9092"}}}
        },
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": schemas},
    }


def documents() -> dict[str, str]:
    """Each file's text, by its path."""
    found = {"asyncapi.json": asyncapi()} | {f"schemas/{t}.json": json_schema(t) for t in (*MODELS_BY_TOPIC, *_OUT)}
    return {path: json.dumps(document, indent=2) + "\n" for path, document in found.items()}
