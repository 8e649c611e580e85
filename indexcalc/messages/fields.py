"""Field types. Each takes exactly the spellings of docs/messages.md, where pydantic alone would take more
(`true` as a price, a count of seconds as a date). They are core schemas, so no Python runs per value."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, StringConstraints
from pydantic_core import core_schema as cs

from indexcalc import limits

_DECIMAL = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_ISO_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME_OF_DAY = r"^[0-9]{2}:[0-9]{2}(:[0-9]{2})?$"


@dataclass(frozen=True, eq=False)
class _Spelled:
    """First the spelling is checked, then the value."""

    spellings: list[cs.CoreSchema]
    complaint: str
    value: cs.CoreSchema
    json_schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> cs.CoreSchema:
        spelling = cs.union_schema(
            [*self.spellings],
            mode="left_to_right",
            custom_error_type="spelling",
            custom_error_message=self.complaint,
        )
        return cs.chain_schema([spelling, self.value])

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return dict(self.json_schema)


def number(least: float, most: float) -> _Spelled:
    """A finite JSON number or decimal string in an inclusive range."""
    return _Spelled(
        [cs.float_schema(strict=True), cs.str_schema(pattern=_DECIMAL, max_length=64, strict=True)],
        "Input should be a finite number or a decimal string",
        cs.float_schema(ge=least, le=most, allow_inf_nan=False),
        {"type": ["number", "string"], "minimum": least, "maximum": most, "pattern": _DECIMAL},
    )


def _day(first: date, last: date) -> _Spelled:
    return _Spelled(
        [cs.str_schema(pattern=_ISO_DATE + "$", strict=True), cs.date_schema(strict=True)],
        "Input should be a date as YYYY-MM-DD",
        cs.date_schema(ge=first, le=last),
        {"type": "string", "format": "date"},
    )


Day = Annotated[date, _day(limits.FIRST_DATE, limits.LAST_DATE)]
TermDay = Annotated[date, _day(limits.FIRST_TERM_DATE, limits.LAST_TERM_DATE)]
Moment = Annotated[
    datetime,
    _Spelled(
        [cs.str_schema(pattern=_ISO_DATE + "[Tt ]", strict=True), cs.datetime_schema(strict=True)],
        "Input should be an ISO time with an offset",
        cs.datetime_schema(
            tz_constraint="aware",
            ge=datetime.combine(limits.FIRST_DATE, time.min, UTC),
            le=datetime.combine(limits.LAST_DATE, time.max, UTC),
        ),
        {"type": "string", "format": "date-time"},
    ),
]
TimeOfDay = Annotated[
    time,
    _Spelled(
        [cs.str_schema(pattern=_TIME_OF_DAY, strict=True), cs.time_schema(strict=True)],
        "Input should be a time of day such as 13:00, with no offset",
        cs.time_schema(tz_constraint="naive"),
        {"type": "string", "pattern": _TIME_OF_DAY},
    ),
]
Price = Annotated[float, number(limits.SMALLEST_PRICE, limits.LARGEST_PRICE)]
PriceOrZero = Annotated[float, number(0, limits.LARGEST_PRICE)]
Amount = Annotated[float, number(0, 1e18)]
Ratio = Annotated[float, number(1e-9, 1e9)]
Fraction = Annotated[float, number(0, 1)]
_NAME, _CURRENCY, _PAIR = r"^[^\x00-\x1f\x7f-\x9f]+$", r"^([A-Z]{3}|GBp|ZAc)$", r"^([A-Z]{3}|GBp|ZAc){2}$"
_CONTRACT = r"^[A-Z0-9]{1,12}[FGHJKMNQUVXZ][0-9]{4}$"
# An index id becomes part of Redis keys, MQTT topics and file names, so its alphabet is narrow.
_INDEX_ID = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
PATTERNS_IN_WORDS = {
    _NAME: "Input should hold no control character",
    _CURRENCY: "Input should be a currency code in capitals, such as USD, or GBp or ZAc",
    _PAIR: "Input should be two currency codes in capitals, such as USDCAD",
    _CONTRACT: "Input should be a root, a month code and a four-digit year, such as TYH2015",
    _INDEX_ID: "Input should be up to 64 letters, digits, dots, dashes or underscores",
}

Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.NAME_CHARACTERS, pattern=_NAME)
]
Text = Annotated[str, StringConstraints(max_length=limits.TEXT_CHARACTERS)]
Currency = Annotated[str, StringConstraints(pattern=_CURRENCY)]
Pair = Annotated[str, StringConstraints(pattern=_PAIR)]
Contract = Annotated[str, StringConstraints(pattern=_CONTRACT)]
IndexId = Annotated[str, StringConstraints(pattern=_INDEX_ID)]


def is_contract(name: str) -> bool:
    return re.fullmatch(_CONTRACT, name) is not None
