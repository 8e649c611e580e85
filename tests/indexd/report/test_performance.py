"""The report's statistics beside empyrical's, on the Dow's published levels and on simulated ones."""

from datetime import timedelta
from itertools import accumulate
from random import Random

import empyrical
import pandas
import pytest

from indexd.report import performance
from tests.support import day, rows


def dow():
    return [(day(row["date"]), float(row["level"])) for row in rows("official/dow/official.csv")]


def simulated():
    random = Random(1)
    levels = accumulate(range(900), lambda level, _: level * random.lognormvariate(0, 0.03), initial=100)
    return [(day("2021-11-17") + timedelta(n), level) for n, level in enumerate(levels)]


@pytest.mark.parametrize(("make", "days_a_year"), [(dow, 252), (simulated, 365)])
def test_against_empyrical(make, days_a_year):
    levels = make()
    series = pandas.Series({pandas.Timestamp(when): level for when, level in levels})
    returns, years = series.pct_change().dropna(), (levels[-1][0] - levels[0][0]).days / 365.25

    def same(ours, theirs):
        assert ours == pytest.approx(theirs, abs=1e-10)

    same(performance.total_return(levels), empyrical.cum_returns_final(returns))
    same(performance.annual_return(levels), empyrical.annual_return(returns, annualization=len(returns) / years))
    same(performance.volatility(levels, days_a_year), empyrical.annual_volatility(returns, annualization=days_a_year))
    same(performance.deepest_drawdown(levels).depth, empyrical.max_drawdown(returns))
    rolling = empyrical.roll_annual_volatility(returns, performance.WINDOW, annualization=days_a_year)
    same(dict(performance.rolling_volatility(levels, days_a_year)), {k.date(): v for k, v in rolling.items()})
    for name, period in (("yearly", lambda when: when.year), ("monthly", lambda when: (when.year, when.month))):
        ours = {key: performance.total_return(each) for key, each in performance.periods(levels, period).items()}
        same(ours, empyrical.aggregate_returns(returns, name).to_dict())
    for year, each in performance.periods(levels, lambda when: when.year).items():
        same(performance.deepest_drawdown(each).depth, empyrical.max_drawdown(returns[str(year) : str(year)]))


def test_the_dows_fall_of_2020():
    assert [str(each) for each in performance.deepest_drawdown(dow())[1:]] == ["2020-02-12", "2020-03-23", "2020-11-16"]


def test_too_little_history_has_no_figure():
    levels = simulated()
    assert performance.annual_return(levels[:365]) is None and performance.annual_return(levels[:366]) is not None
    assert performance.volatility(levels[:2], 252) is None and performance.total_return(levels[:1]) is None
