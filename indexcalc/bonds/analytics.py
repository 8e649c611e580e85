"""What describes the holdings after a close (Corporate 1.4). No level depends on it."""

from math import fsum
from typing import Any

from indexcalc.bonds.coupons import effective_maturity
from indexcalc.bonds.daycount import YEAR_DAYS
from indexcalc.bonds.market import Faces, Market, Quote, Side
from indexcalc.bonds.ranks import weighted_mean
from indexcalc.method import Member
from indexcalc.rounding import rounded

_DECIMALS = 6


def _rounded(value: float | None, decimals: int = _DECIMALS) -> float | None:
    return None if value is None else rounded(value, decimals)


def _convexity(quote: Quote, side: Side) -> float | None:
    calculated = quote.calculated(side)
    return None if calculated is None else calculated.convexity


def _years_left(quote: Quote, market: Market) -> float | None:
    end = quote.horizon
    return None if end is None else max((end - market.day).days, 0) / YEAR_DAYS


def analytics(market: Market, faces: Faces, side: Side, cash: float) -> dict[str, Any]:
    """Yield, duration and convexity by dirty market value; coupon and maturity by face value."""
    values = market.values(faces, side)
    held = [(face, market[name]) for name, face in faces.items()]
    paying = [(values[quote.name], quote) for _, quote in held if not quote.standing.flat]
    means = {
        "yield": weighted_mean((value, quote.percent(side)) for value, quote in paying),
        "duration": weighted_mean((value, quote.duration(side)) for value, quote in paying),
        "convexity": weighted_mean((value, _convexity(quote, side)) for value, quote in paying),
        "average_coupon": weighted_mean(
            (face, 0.0 if quote.standing.flat else quote.coupons.rate) for face, quote in held
        ),
        "average_maturity": weighted_mean((face, _years_left(quote, market)) for face, quote in held),
    }
    return {key: _rounded(mean) for key, mean in means.items()} | {
        "market_value": _rounded(fsum(values.values()), 2),
        "cash": _rounded(cash, 2),
        "member_count": len(faces),
    }


def members(market: Market, faces: Faces, side: Side) -> list[Member]:
    """Weighted by dirty market value."""
    values = market.values(faces, side)
    total, result = fsum(values.values()), []
    for name in sorted(faces):
        quote = market[name]
        end = effective_maturity(quote.terms)
        details = {
            "issuer": quote.terms.issuer,
            "sector": quote.terms.sector,
            "coupon": quote.terms.coupon,
            "effective_maturity": end and str(end),
            "face": _rounded(faces[name], 2),
            "price": _rounded(quote.clean(side)),
            "price_date": str(quote.evaluation.date),
            "accrued": _rounded(quote.accrued),
            "yield": _rounded(quote.percent(side)),
            "duration": _rounded(quote.duration(side)),
        }
        result.append(Member(name, values[name] / total if total else 1 / len(faces), details))
    return result
