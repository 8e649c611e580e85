"""Dates, times and numbers."""

import pytest

from indexcalc.errors import BadInput


def dated(*days):
    return "type;instrument;date;price\n" + "".join(f"close;A;{day};1\n" for day in days)


def priced(*prices, separator=";"):
    rows = [("type", "instrument", "date", "price"), *(("close", "A", "2024-01-15", f'"{p}"') for p in prices)]
    return "".join(separator.join(row) + "\n" for row in rows)


def timed(time):
    return f"type;instrument;time;price\ntrade;A;{time};1\n"


@pytest.mark.parametrize(
    "text",
    [
        *("31/01/2024", "1/31/2024", "31.01.2024", "31-1-2024", "1/31/24", "2024/1/31", "20240131", "45322"),
        *("31 Jan 2024", "31-JAN-24", "31Jan2024", "January 31st, 2024", "Wed, 31 Jan 2024", "2024-Jan-31"),
        *("2024-01-31 00:00:00", "2024-01-31T00:00:00-05:00", "1/31/2024 12:00:00 AM"),
    ],
)
def test_date(read, text):
    assert read(dated(text)).values("date") == ["2024-01-31"]


@pytest.mark.parametrize(
    ("days", "flag", "first"),
    [
        (("02/03/2024", "13/03/2024"), None, "2024-03-02"),
        (("02/03/2024", "03/13/2024"), None, "2024-02-03"),
        (("02/03/2024", "03/13/2024"), "dmy", "2024-02-03"),
        (("02/03/2024",), "dmy", "2024-03-02"),
        (("02/03/2024",), "MDY", "2024-02-03"),
        (("03/03/2024",), None, "2024-03-03"),
        (("24/01/31",), "dmy", "2031-01-24"),
    ],
)
def test_date_order(read, days, flag, first):
    assert read(dated(*days), date_order=flag).values("date")[0] == first


def test_an_unread_column_can_settle_the_order_and_the_mark(read):
    text = "type;instrument;date;price;listed;high\nclose;A;02/03/2024;1,250;25/12/1999;1,3\n"
    assert read(text).values("date", "price") == [("2024-03-02", 1.25)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (dated("2024-01-31", "02/03/2024"), "line 3: '02/03/2024' could have .*--date-order"),
        (dated("13/03/2024", "03/14/2024"), "line 2: '13/03/2024' .* '03/14/2024' on line 3 .*--date-order"),
        (dated("24/01/31"), "line 2: '24/01/31' could begin or end with its year"),
        (priced("7", "1,250"), "line 3: '1,250' could have .*--decimal"),
        (priced("1.250"), "line 2: '1.250' could have .*--decimal"),
        (priced("1,250", separator=","), "--decimal"),
        (priced("1,5", "2.5"), "line 2: '1,5' .* '2.5' on line 3 .*--decimal"),
    ],
)
def test_what_a_file_leaves_open_is_not_guessed(read, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text)


def test_a_flag_settles_a_conflict_and_the_other_rows_are_refused(read):
    for reading in (
        read(priced("1,5", "2.5"), decimal="comma"),
        read(dated("13/03/2024", "03/14/2024"), date_order="dmy"),
    ):
        assert len(reading.messages) == len(reading.refusals) == 1
        assert "line 3" in reading.refusals[0]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31 14:30:00Z", "2024-01-31T20:00:00+0530", "31.01.2024 15:30 +01", "31 Jan 2024 14:30 UTC"),
        *("1/31/2024 9:30:00 AM -05:00", "2024/01/31 2:30 pm GMT", "2024-01-31 14:30:00,000+00:00"),
    ],
)
def test_time(read, text):
    [trade] = read(timed(text)).messages
    assert trade.time.timestamp() == 1706711400


def test_date_and_time_in_two_columns(read):
    reading = read("type,instrument,date,time,price\ntrade,A,2024-01-31,09:30:00-05:00,1\n")
    assert reading.values("time") == ["2024-01-31T09:30:00-05:00"]


@pytest.mark.parametrize(
    ("text", "flag", "price"),
    [
        *((priced(text), None, 1234.5) for text in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234.50", "1'234.50")),
        *((priced(text), None, 1234.5) for text in ("$1,234.50", "1234,5 €", "1,2345E+03", "+1234.5")),
        (priced("\uff11\uff12.\uff15"), None, 12.5),
        (priced("0,250"), None, 0.25),
        (priced("1.000.000"), None, 1e6),
        (priced("1,250", "3.5"), None, 1250),
        (priced("1,250", "3,5"), "point", 1.25),
        (priced("1.250", "3,5"), None, 1250),
        (priced("1,250"), "comma", 1.25),
        (priced("1,250"), "point", 1250),
        (priced("1.250", separator=","), None, 1.25),
    ],
)
def test_number(read, text, flag, price):
    assert read(text, decimal=flag).values("price")[0] == price


def test_a_percent_sign_scales_a_fraction_but_not_a_percentage(read):
    text = "type,instrument,series,date,fraction,percent\nsinking,B,,2024-01-15,25%,\nrate,,R,2024-01-15,,\u22120.5%\n"
    assert read(text).values("fraction", "percent") == [(0.25, None), (None, -0.5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((priced(text), "is not a number") for text in ("129'160", "129-16", "1.5M", "12,34.5", "1_0", "12²")),
        (priced("NaN"), "is not a number"),
        (priced("5%"), "has the unit %"),
        ("type,instrument,date,amount\ndividend,A,2024-01-15,€0.50\n", "has the unit €"),
        (dated("2024-01-31 09:30"), "has a time of day"),
        (timed("2024-01-31 09:30"), "has no offset"),
        (timed("2024-01-31 13:30 pm Z"), "is not a time of day"),
        ("type,instrument,date,maturity\nbond,B,2024-01-15,1-Jun-75\n", "does not give its century"),
        ("type,instrument,date,in_parent\nequity,A,2024-01-15,maybe\n", "is not true or false"),
    ],
)
def test_refused(read, text, cause):
    reading = read(text)
    assert reading.messages == []
    assert cause in reading.refusals[0]


@pytest.mark.parametrize(
    ("text", "thirty_seconds"),
    [
        *((text, 11) for text in ("110'11", "110-11", "110'110", "110 11/32", "110^11")),
        *(
            (text, 11.5)
            for text in (
                "110'115",
                "110-11+",
                "110'11.5",
                "110-11 1/2",
                "110-11½",
                "110'11'5",
                "110-115s",
                "110 11.5/32",
            )
        ),
        *(("110'112", 11.25), ("110'117", 11.75), ("110'111", 11.125), ("110'118", 11.875), ("110'000", 0)),
    ],
)
def test_a_future_in_32nds(read, text, thirty_seconds):
    assert read(f"Date,Settle\n2024-03-13,{text}\n", "TYM24.csv").values("price") == [110 + thirty_seconds / 32]


def test_a_bonds_third_digit_counts_eighths_of_a_32nd(read):
    reading = read("type,instrument,date,bid,ask\nevaluation,B,2024-03-13,99-16+,99-166\n")
    assert reading.values("bid", "ask") == [(99 + 16.5 / 32, 99 + 16.75 / 32)]


@pytest.mark.parametrize("text", ["110'32", "110'114", "450'2", "1'234"])
def test_what_only_looks_like_32nds_is_refused(read, text):
    assert "is not a number" in read(f"Date,Settle\n2024-03-13,{text}\n", "TYM24.csv").refusals[0]


@pytest.mark.parametrize(
    ("text", "ratio"), [("2:1", 2), ("1:10", 0.1), ("3/2", 1.5), ("3-for-2", 1.5), ("4 for 1", 4), ("1,5:1", 1.5)]
)
def test_ratio(read, text, ratio):
    assert read(f"type;instrument;date;ratio\nsplit;A;2024-03-13;{text}\n").values("ratio") == [ratio]


@pytest.mark.parametrize(
    "text",
    [
        *("1706711400.25", "1706711400250", "1706711400250.0", "1706711400250000", "1706711400250000999"),
        *("2024-01-31 09:30:00.25", "20240131 093000.25", "20240131-09:30:00.250", "2024-01-31 15:30:00.25+01:00"),
    ],
)
def test_times_since_1970_and_times_in_a_named_zone(read, text):
    for content in (timed(text), f'{{"type": "trade", "instrument": "A", "time": "{text}", "price": 1}}'):
        [trade] = read(content, timezone="America/New_York").messages
        assert trade.time.timestamp() == 1706711400.25


@pytest.mark.parametrize("text", ["2024-11-03 01:30", "2024-03-10 02:30"])
def test_a_time_that_the_clocks_repeat_or_skip_is_refused(read, text):
    assert "twice or never" in read(timed(text), timezone="America/New_York").refusals[0]
