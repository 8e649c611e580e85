"""The equity method against model-calculated levels and those of the published exercise."""

import pytest

from consumers.definitions import load_definitions
from indexcalc.catalog import engine_for
from tests.support import ROOT, book_from, day, engine, expected_levels, levels, rows

BANKS = ("banks/closes.csv", "banks/actions.csv", "banks/fx.csv", "banks/reference.csv")


def example(index):
    return engine_for(*load_definitions(ROOT / "examples" / "definitions", [index]))


def test_the_real_history_matches_and_runs_through_2024():
    index, book = engine("SOLBKSEW"), book_from(*BANKS)
    found, held = {}, {}
    for cursor, outcome in index.run(book, day("2024-12-31")):
        found[str(outcome.day)], held[str(outcome.day)] = outcome.level, cursor.state.holdings.names
    wanted = expected_levels("banks-levels.csv", "SOLBKSEW")
    assert {when: level for when, level in found.items() if when <= max(wanted)} == wanted
    assert all(found.values())
    assert abs(float(found["2011-05-09"]) / float(found["2011-05-06"]) - 1) < 0.02  # Citigroup, ten into one
    assert "STI" in held["2020-03-19"] and "STI" not in held["2020-03-20"]
    assert {"SIVB", "SBNY", "FRC"} <= set(held["2023-03-16"])
    assert {"SIVB", "SBNY", "FRC"} & set(held["2023-03-17"]) == {"FRC"}
    assert "FRC" not in held["2023-09-15"]


def test_simulated_levels_and_members_match():
    index, book = engine("SOLBKSEW", "2022-09-16"), book_from("simulated/equities.csv")
    assert levels(index, book, "2024-06-28") == expected_levels("simulated-equities-levels.csv", "SOLBKSEW")
    wanted = {}
    for row in rows("expected/simulated-equities-members.csv"):
        wanted.setdefault(day(row["date"]), {})[row["instrument"]] = float(row["weight"])
    states = {cursor.day: cursor.state for cursor, _ in index.run(book, max(wanted))}
    for when, weights in wanted.items():
        members = index.method.members(book, states[when], when)
        assert {member.instrument: member.weight for member in members} == pytest.approx(weights, abs=1e-8)


def test_an_example_definition_reproduces_the_published_exercise():
    published = {row["date"]: f"{float(row['index_level']):.2f}" for row in rows("solactive-exercise/levels.csv")}
    assert len(published) == 262
    assert levels(example("TOP3"), book_from("solactive-exercise/closes.csv"), max(published)) == published


def test_the_capped_example_holds_ten():
    index, book = example("BANKS10"), book_from(*BANKS)
    *_, (cursor, _) = index.run(book, day("2010-06-18"))
    assert [member.weight for member in index.method.members(book, cursor.state, cursor.day)] == pytest.approx(
        [0.1] * 10
    )
