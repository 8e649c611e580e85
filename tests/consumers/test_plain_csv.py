"""The fast way from a plain CSV file to the book gives what the general reader gives, or leaves the file to it."""

from collections import Counter
from datetime import date, timedelta
from random import Random

import pytest

from consumers import plain_csv
from consumers.files import Hints
from indexcalc.errors import BadInput
from indexd.reporter import Reporter
from indexd.sources import book_of, read_in_bulk, read_sources

NAMES = ["A", "BRK.B", "7203 JT", "Société Générale", "US0378331005", "US0378331006", "SEVENTEEN_LETTERS"]
DAYS = [date(2023, 12, 20) + timedelta(n) for n in range(24)]
ODD_CELLS = {
    "type": ["Close", " close", "closed", "closeout", "settlement", "", "#close"],
    "instrument": ["a", " A", "", "TYH2024", "tyh2024", '"A"', "N/A", "A\tB", "X" * 70, "Total", "A\u00a0"],
    "date": ["2024-02-30", "20240105", "2024-1-5", "05/01/2024", "2042-01-05", "1969-12-31", "", "2024-W01-1"],
    "price": ["", "0", "-1", "1e3", "nan", "1_0", "1.2.3", ".", "5.", ".5", " 7", "1,5", "$5", "9" * 14, "1.234"],
    "amount": ["5"],
    "as_of": ["2024-03-01T00:00:00Z"],
    "cancelled": ["true", "false"],
}


@pytest.fixture(autouse=True)
def small_files_count_as_large(monkeypatch):
    monkeypatch.setattr(plain_csv, "_LEAST_BYTES", 0)
    monkeypatch.setattr(plain_csv, "_BLOCK_BYTES", 900)
    monkeypatch.setattr(plain_csv, "_ROWS_AT_EACH_END", 1)


def drawn_file(random, is_odd):
    titles = [
        "type",
        "instrument",
        "date",
        "price",
        *random.sample(["amount", "as_of", "cancelled"], random.randint(0, 3)),
    ]
    random.shuffle(titles)
    decimals = random.choice([[None, 0, 2, 5], [2, 6, 15]])
    rows = [
        {
            "type": "close",
            "instrument": name,
            "date": day,
            "price": round(random.uniform(50, 55), random.choice(decimals)),
        }
        for name in random.sample(NAMES, 4)
        for day in DAYS[random.randrange(15) :]
        if random.random() < 0.9
    ]
    if "amount" in titles:
        rows += [{"type": "dividend", "instrument": "A", "date": day, "amount": 0.5} for day in random.sample(DAYS, 3)]
    if random.random() < 0.5:
        rows.sort(key=lambda row: row["date"])
    if is_odd:
        title, row = random.choice(titles), random.choice(rows)
        odd = random.choice([{title: random.choice(ODD_CELLS[title])}] * 5 + [{"price": 3}])
        if random.random() < 0.3:
            rows.insert(random.randrange(len(rows)), row | odd)
        else:
            row |= odd
    lines = [",".join(titles), *(",".join(str(row.get(title, "")) for title in titles) for row in rows)]
    if is_odd and random.random() < 0.1:
        lines.insert(random.randrange(len(lines)), random.choice(["", "# a note", lines[0], lines[-1][:-3]]))
    end = random.choice(["\n", "\r\n"])
    return (random.choice(["", "\ufeff"]) + end.join(lines) + random.choice([end, end, ""])).encode()


class Listener(Reporter):
    def __init__(self):
        self.heard = []

    def warn(self, text):
        self.heard.append(text)

    def refuse(self, error):
        self.heard.append(repr(error))


def all_that_comes_of(read, paths, **flags):
    listener = Listener()
    try:
        book = book_of(read(paths, Hints(**flags), listener), [])
    except BadInput as error:
        return str(error), listener.heard
    facts = {
        (kind, name): [fact for day in series.dates for fact in series.all_on(day)]
        for kind in ("close", "settlement", "dividend")
        for name, series in book.all_series(kind).items()
    }
    return facts, book.last_date(["close"]), listener.heard


def test_the_book_and_the_warnings_are_those_of_the_general_reader(tmp_path):
    taken = Counter()
    for seed in range(150):
        random, is_odd = Random(seed), seed % 5 > 0
        paths = [tmp_path / f"{number}.csv" for number in range(random.choice([1, 1, 1, 2]))]
        for path in paths:
            path.write_bytes(drawn_file(random, is_odd))
            taken[is_odd, plain_csv.read_plain(path, Hints()) is not None] += 1
        assert all_that_comes_of(read_in_bulk, paths) == all_that_comes_of(read_sources, paths), seed
    assert taken[False, True] > 30 and not taken[False, False], "a plain file should go the fast way"
    assert taken[True, False] > 60


@pytest.mark.parametrize(
    "flags",
    [
        {"encoding": "cp1252"},
        {"encoding": "utf-16"},
        {"decimal": "comma"},
        {"decimal": "point", "date_order": "dmy", "timezone": "Asia/Tokyo"},
        {"type": "settlement", "instrument": "B"},
        {"adjusted": "all"},
        {"column": ["ignore=amount"]},
    ],
)
def test_flags_mean_the_same_either_way(tmp_path, flags):
    for seed in range(4):
        (path := tmp_path / "prices.csv").write_bytes(drawn_file(Random(seed), is_odd=False))
        assert all_that_comes_of(read_in_bulk, [path], **flags) == all_that_comes_of(read_sources, [path], **flags)
