"""The futures method against the model-calculated levels and the exchange's own dates."""

import pytest

from indexcalc.calendars import Calendar
from indexcalc.errors import Waiting
from indexcalc.futures.roll import MONTH_CODES, first_notice_day
from tests.support import book_from, engine, expected_levels, levels, rows


@pytest.mark.parametrize(
    ("index", "inputs", "start", "expected"),
    [
        ("SOLUS10T2", ["futures/ty.csv", "futures/rates.csv"], None, "ty-levels.csv"),
        ("CIBCCATB", ["futures/cgb.csv"], None, "cgb-levels.csv"),
        ("SOLUS10T2", ["simulated/futures.csv"], "2022-10-03", "simulated-futures-levels.csv"),
        ("CIBCCATB", ["simulated/futures.csv"], "2022-10-03", "simulated-futures-levels.csv"),
    ],
)
def test_levels_match_to_the_last_digit(index, inputs, start, expected):
    wanted = expected_levels(expected, index)
    assert levels(engine(index, start), book_from(*inputs), max(wanted)) == wanted


def test_first_notice_days():
    table = rows("conventions/ty-first-notice-days.csv")
    assert len(table) == 73
    for row in table:
        month, year = MONTH_CODES.index(row["contract"][2]) + 1, int(row["contract"][3:])
        assert str(first_notice_day(Calendar("CBOT"), year, month)) == row["first_notice"]


def test_the_hole_in_cgb_names_the_contract_and_the_day():
    with pytest.raises(Waiting, match="CGBM2015 on or before 2015-02-23"):
        levels(engine("CIBCCATB"), book_from("futures/cgb.csv"), "2023-07-31")
