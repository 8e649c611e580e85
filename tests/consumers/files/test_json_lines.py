import json

import pytest

from indexcalc.errors import BadInput

ITEMS = [{"type": "close", "instrument": name, "date": "2024-01-15", "price": 1.5} for name in "AÉ"]
FIRST, SECOND = map(json.dumps, ITEMS)


@pytest.mark.parametrize("name", ["data.jsonl", "data.txt"])
@pytest.mark.parametrize(
    "text",
    [
        f"{FIRST}\n{SECOND}",
        f"[{FIRST}]\n\n[{SECOND}]\n",
        f"// note\n{FIRST},\r\n{SECOND},\r\n",
        f'{{"type": "record", "version": 1}}\n{FIRST}\n{SECOND}\n',
        f"[{FIRST},\n{SECOND}]",
        json.dumps(ITEMS),
        json.dumps(ITEMS, indent=2),
        "\n".join(json.dumps(item, indent=2) for item in ITEMS),
        f"{FIRST}\n{SECOND}".replace('"A"', '" A "').replace("close", "Close").replace("\\u00c9", "E\\u0301"),
    ],
    ids=range(9),
)
def test_forms(read, name, text):
    reading = read(text, name)
    assert reading.values("instrument", "price") == [("A", 1.5), ("É", 1.5)]
    assert reading.warnings == reading.refusals == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{FIRST[:-5]}\n{FIRST}\n{SECOND}", "line 1: not JSON"),
        (f"{FIRST}\n7\n{SECOND}", "line 2: a message is a JSON object"),
        (f"{FIRST}\n[{SECOND}, {{}}]", "line 2: item 2: type: Field required"),
        (f"{FIRST}\n{'[' * 5000}\n{SECOND}", "line 2: not JSON"),
        (f"[\n{FIRST},\n\n{FIRST.replace('1.5', 'NaN')},\n{SECOND}\n]", "line 4: close A: price"),
    ],
    ids=range(5),
)
def test_a_bad_message_costs_only_itself(read, text, cause):
    reading = read(text, type="close")
    [refusal] = reading.refusals
    assert cause in refusal
    assert reading.values("instrument") == ["A", "É"]


@pytest.mark.parametrize(
    ("text", "cause"), [(f"[\n{FIRST},\n{SECOND}", "line 3: .*cut short"), (f"[\n{FIRST},\n{{x}}]", "line 3: not JSON")]
)
def test_a_broken_document_is_raised(read, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text)


def test_flags_fill_in_a_file_without_types(read):
    reading = read('{"date": "2024-01-15", "percent": 5}', type="rate", instrument="R")
    assert reading.values("type", "series", "percent") == [("rate", "R", 5)]


def dated(*days):
    return "\n".join(json.dumps(ITEMS[0] | {"date": each}) for each in days)


@pytest.mark.parametrize(
    "days", [("02/01/2024", "15/01/2024"), ("1/2/2024", "1/15/2024"), ("2 Jan 2024", "2024/01/15")]
)
def test_dates_may_be_spelled_as_in_a_table(read, days):
    assert [str(each.date) for each in read(dated(*days), "data.jsonl").messages] == ["2024-01-02", "2024-01-15"]


def test_an_open_date_order_needs_the_flag(read):
    with pytest.raises(BadInput, match="line 2: '02/01/2024' could have the day or the month first"):
        read(dated("2024-01-15", "02/01/2024"), "data.jsonl")
    assert str(read(dated("02/01/2024"), "data.jsonl", date_order="mdy").messages[0].date) == "2024-02-01"
