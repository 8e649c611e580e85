"""Rounding half up on the decimal value, which `round` does not do."""

from decimal import ROUND_HALF_UP, Context, Decimal

_CONTEXT = Context(prec=400, rounding=ROUND_HALF_UP)


def fixed(value: float, decimals: int) -> str:
    """`value` as text with exactly `decimals` decimals."""
    exact = _CONTEXT.quantize(Decimal(repr(value)), Decimal(1).scaleb(-decimals))
    return f"{exact if exact else abs(exact):f}"


def rounded(value: float, decimals: int | None) -> float:
    """`value` to `decimals` decimals; None leaves it as it is."""
    if decimals is None or round(value, decimals) == value:
        return value
    return float(fixed(value, decimals))
