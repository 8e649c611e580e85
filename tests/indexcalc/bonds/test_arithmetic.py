"""Schedules, day counts and yields, against published tables and against QuantLib."""

import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from indexcalc.bonds.coupons import Coupons, effective_maturity
from indexcalc.bonds.daycount import YEAR_FRACTION, Period, add_months, days_bond_basis, days_eurobond_basis
from indexcalc.bonds.yields import measures
from indexcalc.book import Book
from indexcalc.calendars import month_end
from tests.indexcalc.bonds.support import coupons
from tests.support import book_from, day, engine, rows

FAR = date(2200, 1, 1)


def test_isda_30_360_tables():
    for row in rows("conventions/day-count-30-360.csv"):
        count = days_eurobond_basis if row["convention"].startswith("30E") else days_bond_basis
        assert count(day(row["start"]), day(row["end"])) == int(row["days"]), row


def test_isda_act_act_table():
    for row in rows("conventions/day-count-act-act.csv"):
        start, end, first, last = (day(row[key]) for key in ("start", "end", "period_start", "period_end"))
        frequency = round(365 / (last - first).days)
        terms = {"issue_date": row["start"], "maturity": row["period_end"], "first_coupon": row["period_end"]}
        schedule = coupons(coupon=1, day_count="ACT/ACT", frequency=frequency, **terms)
        fraction = schedule.accrued(end) if end < last else schedule.between(start, end)[0][1]
        assert fraction == pytest.approx(float(row["year_fraction"]), abs=1e-12), row


def test_canadian_accrued_interest_table():
    for row in rows("conventions/canadian-accrued.csv"):
        schedule = coupons(
            coupon=row["coupon_percent"],
            issue_date=row["accrual_start"],
            maturity=row["next_coupon"],
            day_count="ACT/ACT" if "ICMA" in row["convention"] else "ACT/365 CA",
        )
        end, nominal = day(row["accrual_end"]), float(row["nominal"])
        per_100 = schedule.amount(schedule.first) if "first" in row["quantity"] else schedule.accrued(end)
        tolerance = 1e-11 if nominal == 100 else 0.005
        assert per_100 * nominal / 100 == pytest.approx(float(row["expected"]), abs=tolerance), row


def test_accrued_interest_implied_by_a_fund():
    table, misses = rows("conventions/corporate-accrued-2025.csv"), 0
    for row in table:
        schedule = coupons(coupon=row["coupon_percent"], issue_date=row["effective_date"], maturity=row["maturity"])
        misses += abs(schedule.accrued(day(row["date"])) - float(row["implied_accrued_per_100"])) > 0.008
    assert len(table) > 100
    assert misses <= 9  # the rows whose bonds have other terms


def test_government_of_canada_yields():
    book = book_from("bonds/government-2022-01.csv")
    for row in rows("conventions/government-yields-2022-01.csv"):
        terms = book.series("bond", row["isin"]).latest(day(row["date"]))
        schedule, settlement = Coupons(terms), book.calendar("CANADA").shift(day(row["date"]), 2)
        found = measures(schedule, settlement, float(row["price"]) + schedule.accrued(settlement), terms.maturity)
        assert found.percent == pytest.approx(float(row["mid_ytm_percent"]), abs=0.01), row


@pytest.mark.parametrize("index", ["SOLHBB", "SOLBCCTF"])
def test_published_selection_days(index):
    planned = engine(index).method.planned(Book(), date(2018, 1, 1), date(2025, 12, 31))
    published = {day(row["selection_day"]) for row in rows("conventions/bond-selection-days.csv")}
    assert len(published) == 19
    assert published <= {event.date for event in planned if event.event == "selection"}


def dated(schedule, through=FAR):
    return {str(when): amount for when, amount in schedule.between(date(1900, 1, 1), through)}


@pytest.mark.parametrize("day_count", sorted(set(YEAR_FRACTION) - {"ACT/360"}))
def test_full_periods_pay_alike_on_the_day_of_the_maturity(day_count):
    schedule = coupons(coupon=5, issue_date="2023-08-31", maturity="2025-08-31", day_count=day_count)
    assert dated(schedule) == dict.fromkeys(["2024-02-29", "2024-08-31", "2025-02-28", "2025-08-31"], 2.5)
    assert schedule.accrued(day("2024-02-29")) == schedule.accrued(day("2023-08-01")) == 0


def test_a_maturity_at_the_end_of_a_short_month_keeps_its_day():
    assert list(dated(coupons(issue_date="2024-06-30", maturity="2025-06-30"))) == [
        "2024-12-30",
        "2025-06-30",
    ]


@pytest.mark.parametrize(
    ("terms", "dates"),
    [
        ({"end_of_month": True}, ["2024-10-31", "2025-04-30", "2025-10-31", "2026-04-30"]),
        ({"first_coupon": "2024-10-31"}, ["2024-10-31", "2025-04-30", "2025-10-31", "2026-04-30"]),
        ({"first_coupon": "2025-04-30"}, ["2025-04-30", "2025-10-30", "2026-04-30"]),
        ({"first_coupon": "2024-11-30"}, ["2024-11-30", "2025-05-30", "2025-11-30", "2026-04-30"]),
        ({"first_coupon": "2025-02-28"}, ["2025-02-28", "2025-08-31", "2026-02-28", "2026-04-30"]),
        (
            {"first_coupon": "2025-02-28", "end_of_month": False},
            ["2025-02-28", "2025-08-28", "2026-02-28", "2026-04-30"],
        ),
        ({"end_of_month": True, "maturity": "2025-04-15"}, ["2024-10-31", "2025-04-15"]),
        (
            {"end_of_month": True, "maturity": None, "first_coupon": "2025-02-28"},
            ["2025-02-28", "2025-08-31", "2026-02-28"],
        ),
    ],
)
def test_month_end_coupons(terms, dates):
    schedule = coupons(**{"issue_date": "2024-05-10", "maturity": "2026-04-30"} | terms)
    assert list(dated(schedule, day("2026-05-01"))) == dates


def test_a_short_last_coupon_pays_what_accrued():
    schedule = coupons(coupon=7.3, issue_date="2024-03-10", first_coupon="2024-09-10", maturity="2025-04-04")
    assert dated(schedule) == pytest.approx({"2024-09-10": 3.65, "2025-03-10": 3.65, "2025-04-04": 0.5})
    assert (schedule.accrued(day("2025-04-03")), schedule.accrued(day("2025-04-04"))) == pytest.approx((0.48, 0))
    assert schedule.between(day("2025-03-10"), day("2025-04-03")) == schedule.between(day("2025-04-04"), FAR) == []


def test_short_and_long_first_coupons():
    terms = {"coupon": 7.2, "issue_date": "2024-05-02", "maturity": "2025-06-01", "day_count": "ACT/360"}
    assert dated(coupons(**terms)) == pytest.approx({"2024-06-01": 0.6, "2024-12-01": 3.66, "2025-06-01": 3.64})
    long = coupons(first_coupon="2024-12-01", **terms)
    assert dated(long) == pytest.approx({"2024-12-01": 4.26, "2025-06-01": 3.64})
    assert long.accrued(day("2024-06-11")) == pytest.approx(0.8)


def test_a_perpetual_runs_forward():
    terms = {"coupon": 7.3, "issue_date": "2024-01-31", "maturity": None}
    assert dated(coupons(**terms), day("2025-02-01")) == {"2024-07-31": 3.65, "2025-01-31": 3.65}
    assert dated(coupons(first_coupon="2024-02-10", **terms), day("2024-09-01")) == pytest.approx(
        {"2024-02-10": 0.2, "2024-08-10": 3.65}
    )


def test_a_perpetual_yields_its_coupon_over_its_price():
    schedule = coupons(coupon=6, issue_date="2024-01-31", maturity=None)
    assert measures(schedule, day("2024-07-31"), 75, None) == pytest.approx((8, 1 / 0.08, 2 / 0.08**2))
    settlement = day("2024-09-17")
    assert measures(schedule, settlement, 60, None) == pytest.approx(
        measures(schedule, settlement, 60, day("2299-01-31"))
    )


def test_a_call_between_coupon_dates_repays_par_and_accrued():
    schedule = coupons(coupon=6, maturity="2030-01-15", next_call="2024-04-15", next_put="2026-01-15")
    end = effective_maturity(schedule.terms)
    assert end == day("2024-04-15")
    growth = (100 + 6 * 91 / 365) / 100  # over half of a 182-day period
    assert measures(schedule, day("2024-01-15"), 100, end).percent == pytest.approx(200 * (growth**2 - 1))


def test_yields_that_do_not_exist():
    assert measures(coupons(maturity=None), day("2024-01-15"), 50, None) is None
    assert measures(coupons(), day("2028-06-01"), 100, day("2028-06-01")) is None
    assert measures(coupons(), day("2028-05-31"), 1e-6, day("2028-06-01")) is None


QUANTLIB = {
    "ACT/365 CA": ql.Actual365Fixed(ql.Actual365Fixed.Canadian),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/365": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}


def _ql(when):
    return ql.Date(when.day, when.month, when.year)


def _random_bond(rng, day_count, last_day, odd):
    """Our schedule, QuantLib's bond with the same terms, and a settlement date."""
    frequency, rate = rng.choice([1, 2, 2, 4, 12]), round(rng.uniform(0.1, 11), 3)
    maturity = date(rng.randint(2031, 2055), rng.choice([1, 3, 5, 7, 8, 10, 12]), rng.randint(1, last_day))
    periods = rng.randint(3, 25 * frequency)
    first = add_months(maturity, -periods * 12 // frequency)
    issue = add_months(maturity, -(periods + 1) * 12 // frequency)
    if odd:
        issue += timedelta(rng.randint(-300 if odd == "long" else 0, 300) // frequency)
    terms = {"issue_date": issue, "maturity": maturity, "first_coupon": first, "frequency": frequency}
    # Told a first date at a month's end, QuantLib takes a regular first period for an odd one.
    stub = {"firstDate": _ql(first)} if odd else {}
    dates = ql.MakeSchedule(_ql(issue), _ql(maturity), ql.Period(12 // frequency, ql.Months), backwards=True, **stub)
    end = rng.choice([first, maturity])
    return (
        coupons(coupon=rate, day_count=day_count, **terms),
        ql.FixedRateBond(0, 100, dates, [rate / 100], QUANTLIB[day_count]),
        issue + timedelta(rng.randrange(1, (end - issue).days)),
    )


@pytest.mark.parametrize("day_count", QUANTLIB)
def test_accrued_interest_agrees_with_quantlib(day_count):
    rng, compared = random.Random(day_count), 0
    for _ in range(300):
        odd = rng.choice([None, "long" if day_count == "ACT/ACT" else "short"])
        ours, theirs, settlement = _random_bond(rng, day_count, 28 if odd else 31, odd)
        days = ql.BondFunctions.accruedDays(theirs, _ql(settlement))
        if day_count == "ACT/365 CA" and days == 365 // ours.frequency:
            continue  # QuantLib switches formula a day early
        compared += 1
        assert ours.accrued(settlement) == pytest.approx(theirs.accruedAmount(_ql(settlement)), abs=1e-10)
    assert compared > 280


def _forward_bond(rng, day_count, month_ends):
    """The same, for coupons that run forward from the first to a last period that is most often short."""
    frequency, rate = rng.choice([1, 2, 4, 12]), round(rng.uniform(0.1, 11), 3)
    issue = date(rng.randint(2020, 2024), rng.randint(1, 12), rng.randint(1, 27))
    first = add_months(issue, 12 // frequency)
    maturity = first + timedelta(rng.randint(400, 2000))
    if month_ends:
        issue, first, maturity = (month_end(each.year, each.month) for each in (issue, first, maturity))
    terms = {"issue_date": issue, "maturity": maturity, "first_coupon": first, "end_of_month": month_ends}
    tenor = ql.Period(12 // frequency, ql.Months)
    dates = ql.MakeSchedule(_ql(issue), _ql(maturity), tenor, forwards=True, endOfMonth=month_ends)
    return (
        coupons(coupon=rate, day_count=day_count, frequency=frequency, **terms),
        ql.FixedRateBond(0, 100, dates, [rate / 100], QUANTLIB[day_count]),
        maturity - timedelta(rng.randint(1, 400)),
    )


@pytest.mark.parametrize("month_ends", [False, True])
@pytest.mark.parametrize("day_count", ["ACT/ACT", "ACT/360"])
def test_forward_schedules_agree_with_quantlib(day_count, month_ends):
    """Under the other day counts QuantLib does not pay coupon / frequency for a full period."""
    rng, short = random.Random(day_count), 0
    for _ in range(150):
        ours, theirs, settlement = _forward_bond(rng, day_count, month_ends)
        flows = {flow.date().ISO(): flow.amount() for flow in theirs.cashflows()[:-1]}
        assert dated(ours) == pytest.approx(flows, abs=1e-10)
        assert ours.accrued(settlement) == pytest.approx(theirs.accruedAmount(_ql(settlement)), abs=1e-10)
        short += ours.position(ours.terms.maturity) % 1 > 0
        if day_count == "ACT/ACT":
            rate = ql.InterestRate(0.05, QUANTLIB[day_count], ql.Compounded, ours.frequency)
            dirty = ql.BondFunctions.cleanPrice(theirs, rate, _ql(settlement)) + ours.accrued(settlement)
            assert measures(ours, settlement, dirty, ours.terms.maturity).percent == pytest.approx(5, abs=1e-8)
    assert short > 75


def test_day_182_is_where_quantlib_differs():
    period, end = Period(date(2023, 7, 1), date(2024, 1, 1), 2), date(2023, 12, 30)
    assert YEAR_FRACTION["ACT/365 CA"](period.start, end, period) == 182 / 365
    theirs = QUANTLIB["ACT/365 CA"].yearFraction(*map(_ql, (period.start, end, period.start, period.end)))
    assert theirs == pytest.approx(1 / 2 - 2 / 365)


def test_yield_duration_and_convexity_agree_with_quantlib():
    rng, basis = random.Random(4), QUANTLIB["ACT/ACT"]
    for _ in range(300):
        ours, theirs, settlement = _random_bond(rng, "ACT/ACT", 28, rng.choice([None, "short", "long"]))
        percent, when = rng.uniform(-1, 15), _ql(settlement)
        rate = ql.InterestRate(percent / 100, basis, ql.Compounded, ours.frequency)
        dirty = ql.BondFunctions.cleanPrice(theirs, rate, when) + theirs.accruedAmount(when)
        duration = ql.BondFunctions.duration(theirs, rate, ql.Duration.Modified, when)
        convexity = ql.BondFunctions.convexity(theirs, rate, when)
        found = measures(ours, settlement, dirty, ours.terms.maturity)
        assert found == pytest.approx((percent, duration, convexity), rel=1e-8, abs=1e-8)
