"""Reading published levels, and finding the day on which they part from ours."""

from decimal import Decimal

import pytest

from consumers.files import Hints
from indexcalc.errors import BadInput
from indexd.report.against import verdict
from indexd.report.comparison import compare, read_levels
from indexd.report.history import Day
from indexd.reporter import Reporter
from tests.indexcalc.equity.support import july
from tests.support import day


def dated(text):
    return {day(july(n)): Decimal(level) for n, level in enumerate(text.split(), 1) if level != "-"}


OURS = [Day(when, level, (), {}) for when, level in dated("100.00 101.26 - 102.00 103.00 104.00").items()]


@pytest.mark.parametrize(
    ("theirs", "tolerance", "says"),
    [
        ("100 101.26 - 102 103 104", 0, "agree on every day that both have, 5 in all."),
        ("100 101.2649 - 101.9951 103 104", 0, "agree on every day"),
        ("100 101.3 - 102 103 104", 0, "first part on 2024-07-02"),
        ("100 101.27 - 102 103 104", 0, "4 of 5 days. They first part on 2024-07-02, by -0.9875 bp, and agree again"),
        ("100 101.27 - 102 103 104", 1, "agree on every day"),
        ("100 101.26 - 102 103.1 104.1", 0, "first part on 2024-07-05, by -9.6993 bp, and never meet again."),
        ("100 101.27 - 102 103 104.1", 0, "first part on 2024-07-02, by -0.9875 bp, and for good on 2024-07-06."),
        ("100 - 101 102.01 103 104 105", 1, "4 in all. On 2 more days only one has a level."),
        ("3000 3037.91 - 3060 3090 3120", 0, "5 in all. The published levels are on another base"),
        ("3000 3037.91 - 3060 3090 3121", 0, "first part on 2024-07-06, by -3.2041 bp"),
    ],
)
def test_where_they_part(theirs, tolerance, says):
    assert says in verdict(compare("theirs.csv", OURS, dated(theirs), tolerance))


def test_no_common_day():
    with pytest.raises(BadInput, match="no day to compare: its levels run from 2024-07-07"):
        compare("theirs.csv", OURS, dated("- - - - - - 100"))


def read(tmp_path, text, heading=None):
    (tmp_path / "theirs.csv").write_text(text)
    return read_levels(tmp_path / "theirs.csv", "T", heading, Hints(), Reporter())


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("date,level\n2024-07-22,1234.5\n", None),
        ("date,index,level,status\n2024-07-22,T,1234.50,ok\n2024-07-22,U,7,ok\n", None),
        ("date,index,level\n2024-07-22,Their name,1234.50\n", None),
        ("observation_date,DJIA\n2024-07-19,.\n2024-07-22,1234.5\n", None),
        ('"Date","Price","Open","High","Low","Vol.","Change %"\n"07/22/2024","1,234.50","1","2","1","","0.1%"\n', None),
        ("Date,Open,High,Low,Close,Adj Close,Volume\n2024-07-22,1,2,1,1234.5,1234.5,0\n", None),
        ("Datum;Stand\n22.07.2024;1.234,50\n", None),
        ("Date,PR,TR\n2024-07-22,1000,1234.5\n", "TR"),
    ],
)
def test_files_as_publishers_write_them(text, heading, tmp_path):
    assert read(tmp_path, text, heading) == {day(july(22)): Decimal("1234.5")}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Date,PR,TR\n2024-07-22,1000,1234.5\n", "--against-column"),
        ("date,level\n2024-07-22,1\n2024-07-22,2\n", "two levels for 2024-07-22"),
        ("date,level\n2024-07-22,1\n2024-07-23,one\n", "line 3"),
        ("", "empty"),
    ],
)
def test_files_that_are_refused(text, reason, tmp_path):
    with pytest.raises(BadInput, match=reason):
        read(tmp_path, text)
