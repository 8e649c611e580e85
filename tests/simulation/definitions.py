"""Seeded definitions, as the tables of TOML files: every key of every method, with dates inside a stretch of days."""

from indexcalc.calendars import month_end

CURRENCIES = ("USD", "CAD", "EUR", "GBP", "GBp")
INDUSTRIES = ("Banks", "Mines", "Rail")
RATES = ("SOFR", "CORRA")
SECTORS = ("corporate", "federal", "provincial", "municipal", "agency", "supranational")
FEATURES = (
    *("convertible", "abs", "mbs", "first_mortgage", "inflation_linked"),
    *("pik", "repackaged", "hybrid", "nvcc", "extendible"),
)
_FOR_LIFE = {"id", "currency", "start", "base_date", "base_level", "end", "live_date", "isin", "ric", "ticker"}
_SIDES = ("bid", "mid", "ask")
_FIRST = ("start_day", "previous_selection_day")
_FROM_START, _FROM_END = ("first", "second", "third", "fourth"), ("last", "second last", "third last")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_CLOCKS = [
    {"timezone": "America/Toronto", "fixing": "17:00"},
    {"timezone": "Europe/Berlin", "market_timezone": "America/New_York", "fixing": "22:30"},
    {"timezone": "Asia/Tokyo", "fixing": "06:00"},
    {"timezone": "UTC", "market_timezone": "Europe/London", "fixing": "23:55"},
]


def some(random, chance, **choices):
    """Each key with that chance, at one of its values."""
    return {key: random.choice(values) for key, values in choices.items() if random.random() < chance}


def _conventions(random, days):
    """The keys that several indices often have alike, and that let them share work."""
    holiday, short, opened = random.sample(days, 3)
    return {
        "currency": random.choice(CURRENCIES),
        "calendar": random.choice(["NYSE", "CANADA", "CBOT", "WEEKDAYS", "WEEKDAYS", "DAILY"]),
        **random.choice(_CLOCKS),
        **some(random, 0.15, holidays=[[holiday]], early_closes=[[short]], open_days=[[opened]]),
        **some(random, 0.5, price_decimals=[1, 4, 6]),
    }


def _common(random, index, days):
    start = random.choice(days[:4])
    later = [day for day in days[: max(6, len(days) * 2 // 3)] if day >= start and day.weekday() < 5]
    ticks = {
        "open": random.choice(["03:00", "18:00"]),
        **some(random, 0.5, beat_seconds=[0, 15], stale_after_seconds=[5, 600], market_hours=[["09:30", "16:00"]]),
    }
    alerts = some(random, 0.5, level_jump=[0.01], price_jump=[0.02], dividend_share=[0.01], fx_quiet_seconds=[60])
    alerts |= some(random, 0.4, hold_move=[0.002, 0.02])
    return {
        "id": index,
        "name": f"Simulated {index}",
        "start": start,
        **some(random, 0.4, base_date=later, base_level=[1, 1000], alerts=[alerts]),
        **some(random, 0.7, decimals=[0, 4, 6, 8], grace_minutes=[0, 5, 120, 1440], ticks=[ticks]),
        **some(random, 0.1, end=[day for day in days if day >= later[-1]], live_date=days),
        **some(random, 0.1, isin=["XS0000000009"], ric=[f".{index}"], ticker=[index]),
    }


def _schedule(random, days):
    """One whose day most often falls among `days`."""
    day = random.choice([day for day in days[2:] if day.weekday() < 5])
    weeks_left = (month_end(day.year, day.month) - day).days // 7
    ordinal = random.choice([*_FROM_START[(day.day - 1) // 7 :][:1], *_FROM_END[weeks_left:][:1]])
    by_weekday = f"{ordinal} {_WEEKDAYS[day.weekday()]}"
    return {
        "day": random.choice([by_weekday, by_weekday, f"{random.choice(_FROM_START + _FROM_END)} business day"]),
        "day_is": random.choice(["selection", "adjustment"]),
        "lag": random.choice([0, 1, 2, 3, 5]),
        **some(random, 0.3, months=[[day.month], [day.month, 12]]),
    }


def _futures(random, days, names):
    periods = [{"series": series, **some(random, 0.5, spread=[0.26161, -1])} for series in RATES]
    return {
        "root": random.choice(["TY", "TY", "CGB"]),
        "formula": random.choice(["from_last_roll_day", "daily"]),
        "roll": {
            "anchor": random.choice(["delivery_month", "first_notice_day"]),
            "starts_before": random.randint(1, 6),
            "days": random.randint(1, 5),
            "weights_apply": random.choice(["same_day", "next_day"]),
        },
        **some(
            random,
            0.6,
            months=["FGHJKMNQUVXZ", "HMUZ", "GMVZ"],
            interest=[periods[:1], [periods[0] | {"through": random.choice(days)}, periods[1]]],
        ),
    }


def _equity(random, days, names):
    selection = {
        **some(random, 0.5, universe=[random.sample(names, random.randint(2, len(names)))]),
        **some(random, 0.4, rank_by=["market_cap", "adv", "price"], top=range(2, len(names))),
        **some(random, 0.2, in_parent=[True], industries=[INDUSTRIES[:2]], min_adv=[2e6]),
        **some(random, 0.2, min_market_cap=[3e9], min_market_cap_current=[1e9]),
    }
    weighting = {"scheme": random.choice(["equal", "market_cap", "rank", "price"])}
    weighting |= some(random, 0.5, priced_on=["adjustment_day", "selection_day", "selection_day"])
    if weighting["scheme"] == "rank":
        weighting["by_rank"] = [random.randint(1, 5) for _ in range(selection.setdefault("top", 3))]
    elif weighting["scheme"] == "market_cap":
        weighting |= some(random, 0.5, cap=[0.5, 0.6])
    table = {
        "returns": random.choice(["price", "gross", "net"]),
        "withholding_tax": random.choice([0, 0.15, 0.3]),
        "selection": selection,
        "weighting": weighting,
        **some(random, 0.7, price_currency=["USD", "USD", "EUR", "GBX"], divisor_decimals=[4, 6]),
        **some(random, 0.4, spin_offs=["add", "adjust"], rights=["always", "in_the_money"], wait_for_closes=[True]),
    }
    if random.random() < 0.85:
        table["schedule"] = _schedule(random, days)
        selection |= some(random, 0.3, first=_FIRST)
    return table


def _bond_selection(random):
    pool = some(random, 0.25, min_years=[0, 3], min_rating=["A-", "BB"], first=_FIRST, excluded_features=[(), FEATURES])
    if random.random() < 0.4:
        own = some(random, 0.4, sectors=[SECTORS], min_amount=[0, 3e8], frequencies=[[1, 2, 3, 4, 6, 12]])
        return {"rules": "corporate", **pool, **own, **some(random, 0.4, min_years_to_reset=[0, 5])}
    own = some(
        random,
        0.3,
        min_corporate_amount=[0, 3e8],
        min_government_amount=[0, 3e8],
        corporate_cut=[0.5, 1],
        government_cut=[0.5, 1],
        buffer=[0, 0.5],
        buffer_is=["relative", "absolute"],
        bucket_years=[[2, 4]],
        yield_points=[[[0.05, 3], [0.5, 1]]],
        duration_points=[[[0.1, 2]]],
        group_limit=[1, 3],
        highest_groups=[0, 1],
        highest_limit=[3, 4],
        highest_minimum=[1, 2],
    )
    return {"rules": "select", **pool, **own}


def _bond(random, days, names):
    return {
        "currency": "CAD",
        "ticks": None,
        "price_decimals": None,
        "reinvestment": random.choice(["direct", "periodic"]),
        "price": random.choice(_SIDES),
        "settlement_days": random.choice([0, 1, 3]),
        "selection": _bond_selection(random),
        "part": random.choice(["universe", "universe", "corporate", "short"]),
        **some(random, 0.8, schedule=[_schedule(random, days)]),
        **some(random, 0.4, returns=["total", "price"], entry_price=_SIDES, exit_price=_SIDES, short_years=[4, 20]),
    }


def _as_siblings(tables):
    """Bond indices that share one selection."""
    shared = {key: tables[0].get(key) for key in ("selection", "schedule", "start", "base_date")}
    siblings = {}
    for table in tables:
        siblings.setdefault(table["part"], []).append(table["id"])
    return [table | shared | {"siblings": siblings} for table in tables]


METHODS = {"futures": _futures, "equity": _equity, "bond": _bond}


def _changes(random, table, days, names):
    """From a day or two, some keys take the values of another index."""
    changes = []
    for day in sorted(random.sample(days[1:], random.randint(1, 2))):
        other = _conventions(random, days) | _common(random, table["id"], days)
        other |= METHODS[table["method"]](random, days, names)
        # A table changes key by key, and these are only valid as a whole.
        together = {"selection", "weighting", "schedule"}, {"holidays", "early_closes", "open_days"}
        keys = {key for key in other if other[key] is not None and random.random() < 0.2} - _FOR_LIFE
        keys |= {key for group in together if keys & group for key in group}
        keys -= {"weighting"} - other.keys()
        keys -= {*["ticks"] * (not table.get("ticks")), *["part"] * ("siblings" in table)}
        change = {key: other[key] for key in sorted(keys) if other.get(key) is not None} or {"name": "Another name"}
        unset = [key for key in sorted(keys) if key != "ticks"]
        changes.append({"from": day, **change, "unset": unset})
    return changes


def draw_tables(random, method, days, names, count):
    """`count` indices of one method. `names` are the instruments that a universe may name."""
    usual, tables = _conventions(random, days), []
    for number in range(1, count + 1):
        conventions = usual if random.random() < 0.7 else _conventions(random, days)
        common = _common(random, f"{method.upper()}{number}", days)
        tables.append({"method": method, **conventions, **common, **METHODS[method](random, days, names)})
    if method == "bond" and random.random() < 0.6:
        tables = _as_siblings(tables)
    for table in tables:
        if random.random() < 0.25:
            table["changes"] = _changes(random, table, days, names)
    return [{key: value for key, value in table.items() if value is not None} for table in tables]
