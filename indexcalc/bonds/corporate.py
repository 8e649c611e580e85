"""The selection of SOLBCCTF: every eligible bond, at its float-adjusted amount (Corporate 2)."""

from collections.abc import Iterator, Mapping
from datetime import date

from indexcalc.bonds.daycount import add_years
from indexcalc.bonds.definition import CorporateRules
from indexcalc.bonds.market import Market, Quote
from indexcalc.bonds.pool import Check, Pool, Selection, amount_check, features_check
from indexcalc.bonds.state import Memory
from indexcalc.messages.bond import DBRS, MOODYS, SP, Bond
from indexcalc.messages.control import Override

_EXCUSED_BY = {"convertible": "nvcc", "mbs": "first_mortgage"}
_RESETTING = ("fix_to_float", "fix_to_variable")


def average_rating(terms: Bond) -> float | None:
    """2.1: the sum of the available ratings' scores over their number."""
    ratings = (SP, terms.rating_sp), (MOODYS, terms.rating_moodys), (DBRS, terms.rating_dbrs)
    scores = [score for scale, rating in ratings if rating and (score := scale[rating])]
    return sum(scores) / len(scores) if scores else None


def preference(quote: Quote) -> dict[str, bool | str]:
    """2.1: of identical bonds the one that sorts first on these is kept."""
    terms = quote.terms
    return {
        "a Canadian ISIN": not quote.name.startswith("CA"),
        "not a private placement": terms.placement == "private",
        "not 144a": terms.placement == "144a",
        "series 1A": terms.series != "1A",
        "a series": terms.series is None,
        "the first instrument in order": quote.name,
    }


def _identity(terms: Bond) -> tuple[str, float, date | None]:
    return terms.issuer, terms.coupon, terms.maturity


class CorporatePool(Pool):
    def __init__(
        self,
        rules: CorporateRules,
        market: Market,
        adjustment: date,
        currency: str,
        overrides: Mapping[str, Override],
    ) -> None:
        self.rules = rules
        self._earliest_reset = add_years(adjustment, rules.min_years_to_reset)
        super().__init__(rules, market, adjustment, currency, overrides)
        self._preferred: dict[object, Quote] = {}
        for quote in self.eligible.values():
            rival = self._preferred.setdefault(_identity(quote.terms), quote)
            if rival is not quote and [*preference(quote).values()] < [*preference(rival).values()]:
                self._preferred[_identity(quote.terms)] = quote

    def amount(self, quote: Quote) -> float:
        return quote.float_adjusted_amount

    def own_checks(self, quote: Quote) -> Iterator[Check]:
        """2.1: the Index Component Requirements."""
        rules, terms = self.rules, quote.terms
        yield Check("sector", terms.sector in rules.sectors, f"{terms.sector}; needs {' or '.join(rules.sectors)}")
        yield amount_check("float-adjusted amount", self.amount(quote), rules.min_amount)
        yield Check("Canadian market", terms.canadian_market, f"canadian_market is {terms.canadian_market}")
        if terms.maple:
            underwritten = terms.canadian_underwriter
            yield Check("Maple bond", underwritten, f"canadian_underwriter is {underwritten}")
        needed = " or ".join(map(str, rules.frequencies))
        yield Check("frequency", terms.frequency in rules.frequencies, f"{terms.frequency}; needs {needed}")
        yield self._coupon_check(terms)
        features = quote.features
        yield features_check(
            [each for each in rules.excluded_features if each in features and _EXCUSED_BY.get(each) not in features]
        )
        mean, limit = average_rating(terms), self.worst_score + 0.5
        ratings = ", ".join(filter(None, (terms.rating_sp, terms.rating_moodys, terms.rating_dbrs)))
        numbers = "unrated" if mean is None else f"{ratings} score {mean:.2f} on average"
        yield Check("rating", mean is not None and mean < limit, f"{numbers}; needs under {limit}")

    def _coupon_check(self, terms: Bond) -> Check:
        kind = terms.coupon_type
        if kind not in _RESETTING:
            return Check("coupon type", kind == "fixed", f"{kind}; needs fixed, or fixed until a reset")
        if terms.reset_date is None:
            return Check("data", False, f"{kind} with no reset_date")
        numbers = f"{kind} resetting on {terms.reset_date}; needs {self._earliest_reset} or later"
        return Check("coupon type", terms.reset_date >= self._earliest_reset, numbers)

    def select(self) -> Selection:
        """2.2: holding each bond's amount is weighting by market value."""
        names = sorted({*(quote.name for quote in self._preferred.values()), *self.included})
        faces = {name: self.amount(self.market[name]) for name in names}
        return Selection(faces, Memory(), self.alerts, self.refusals())

    def explain(self, name: str) -> list[str]:
        lines = super().explain(name)
        if name in self.eligible:
            quote = self.eligible[name]
            kept = self._preferred[_identity(quote.terms)]
            if kept is not quote:
                rule = next(rule for rule, value in preference(kept).items() if value != preference(quote)[rule])
                lines.append(
                    f"FAILS identical bonds: {kept.name} has the same issuer, coupon and maturity, "
                    f"and is preferred for: {rule}"
                )
        return lines
