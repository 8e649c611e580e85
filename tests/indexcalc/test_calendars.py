"""Calendars against the markets' own published closures."""

from datetime import timedelta

import holidays
import pytest

from indexcalc.calendars import Calendar
from indexcalc.errors import Waiting
from indexcalc.schedule import Schedule
from tests.support import book_of, day, rows


def test_published_canadian_closures():
    calendar = Calendar("CANADA")
    table = [row for row in rows("conventions/holidays.csv") if row["market"] in ("CA_BOND", "MX_RATES")]
    assert len(table) > 80
    for row in table:
        assert calendar.is_business_day(day(row["date"])) == (row["status"] != "closed"), row


@pytest.mark.parametrize(
    ("name", "when", "is_open", "counts"),
    [
        ("CANADA", "2007-02-19", True, True),  # before the first Family Day
        ("CANADA", "2021-12-27", False, False),  # Christmas on a Saturday
        ("CANADA", "2021-12-28", False, False),  # and Boxing Day after it
        ("CANADA", "2020-09-30", True, True),
        ("CANADA", "2023-10-02", False, False),
        ("NYSE", "2012-10-29", False, False),
        ("NYSE", "2022-11-25", True, True),
        ("CBOT", "2012-10-29", True, True),
        ("CBOT", "2001-09-12", False, False),
        ("CBOT", "2007-10-08", False, False),
        ("CBOT", "2008-10-13", True, True),
        ("CBOT", "2022-11-25", True, False),
        ("CBOT", "2019-12-24", True, False),
        ("CBOT", "2021-12-31", True, True),
        ("XETR", "2024-05-01", False, False),
    ],
)
def test_single_days(name, when, is_open, counts):
    calendar = Calendar(name)
    assert (calendar.is_open(day(when)), calendar.is_business_day(day(when))) == (is_open, counts)


def test_cbot_is_open_on_the_nyses_special_closures_only():
    nyse, cbot = holidays.financial_holidays("NYSE", years=range(2008, 2040)), Calendar("CBOT")
    weekdays = [each for n in range(32 * 365) if (each := day("2008-01-01") + timedelta(n)).weekday() < 5]
    differing = [str(each) for each in weekdays if cbot.is_open(each) == (each in nyse)]
    assert differing == ["2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"]


def test_a_calendar_does_not_guess_outside_its_range():
    with pytest.raises(Waiting, match="does not cover 2101"):
        Calendar("CANADA").shift(day("2100-12-31"), 1)


def test_a_holiday_message_moves_the_adjustment_day_and_not_a_second_friday():
    schedule = Schedule(months=(3, 9), day="second friday", day_is="selection", lag=5)
    book = book_of(*({"type": "holiday", "calendar": "NYSE", "date": each} for each in ("2024-03-08", "2024-03-12")))
    assert schedule.after(Calendar("NYSE"), day("2024-01-01")) == (day("2024-03-08"), day("2024-03-15"))
    assert schedule.after(book.calendar("NYSE"), day("2024-01-01")) == (day("2024-03-08"), day("2024-03-18"))
