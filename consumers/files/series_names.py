"""What the series names of FRED, the Bank of Canada and the ECB stand for."""

import re
from collections.abc import Sequence

from consumers.files.cells import pair

# The Federal Reserve's H.10 country codes. DEXCAUS is CA per US, which is the pair USDCAD.
_H10 = {
    "AL": "AUD", "BZ": "BRL", "CA": "CAD", "CH": "CNY", "DN": "DKK", "EU": "EUR", "HK": "HKD", "IN": "INR",
    "JP": "JPY", "KO": "KRW", "MA": "MYR", "MX": "MXN", "NO": "NOK", "NZ": "NZD", "SD": "SEK", "SF": "ZAR",
    "SI": "SGD", "SL": "LKR", "SZ": "CHF", "TA": "TWD", "TH": "THB", "UK": "GBP", "US": "USD",
}  # fmt: skip
_CURRENCIES = frozenset(_H10.values())
_LIBOR = re.compile(r"(USD|GBP|EUR|CHF|JPY|CAD)(ON|1W|[1-9]M|1[0-2]M)[TK]?D156N")
_RATES = re.compile(r"SOFR|SOFR(30|90|180)DAYAVG|EFFR|DFF|OBFR|CORRA|DTB(3|6|4WK|1YR)|DGS[0-9]{1,2}(MO)?")


def meaning(title: str) -> tuple[str, str] | None:
    """The message type and the pair or series of a column with this heading."""
    name = title.upper()
    if name.startswith("DEX") and name[3:5] in _H10 and name[5:] in _H10:
        return "fx_close", _H10[name[5:]] + _H10[name[3:5]]
    if re.fullmatch(r"FX[A-Z]{3}CAD", name):
        return "fx_close", name[2:]
    if (both := pair(name))[:3] in _CURRENCIES and both[3:] in _CURRENCIES:
        return "fx_close", both
    if libor := _LIBOR.fullmatch(name):
        return "rate", f"{libor[1]}_LIBOR_{libor[2]}"
    if _RATES.fullmatch(name) or re.fullmatch(r"[A-Z]{3}_LIBOR_(ON|[0-9]+[WM])", name):
        return "rate", name
    return ("rate", "CORRA") if name == "AVG.INTWO" else None


def is_currency(title: str) -> bool:
    return title.upper() in _CURRENCIES


def is_per_euro(titles: Sequence[str], file_name: str) -> bool:
    """The ECB's table heads each column with a currency, and has all the main ones but the euro."""
    codes = {title.upper() for title in titles} & _CURRENCIES
    is_whole = codes >= {"USD", "JPY", "GBP", "CHF", "CAD"}
    return "EUR" not in codes and (is_whole or bool(codes and re.search(r"ecb|eurofxref", file_name.lower())))
