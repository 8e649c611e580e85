"""Small inputs of kinds that markets really send, through the command line."""

from tests.cases import check, each_case


@each_case("events")
def test_market_events(case, monkeypatch):
    check(case, monkeypatch)


@each_case("controls")
def test_controls(case, monkeypatch):
    check(case, monkeypatch)


@each_case("files")
def test_vendors_files(case, monkeypatch):
    check(case, monkeypatch)
