"""A small record that commit 20f6dd8 wrote, in which an ACT/360 bond paid half its yearly coupon on 25 January.

`python -m tests.formats.earlier_reading COMMAND` makes it again, given the `indexd` command of that commit.
"""

import gzip
import sys
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from tests import clients
from tests.formats.dump import save
from tests.servers import Mosquitto, Valkey
from tests.support import day

FOLDER = Path(__file__).parent / "reading-0"
SETTINGS = ("--clock", "feed", "--start", "2024-01-22", "--index", "SOLBCCTF", "--index", "CIBCCATB")
*DAYS, NEXT_DAY = [str(day("2024-01-22") + timedelta(n)) for n in range(16) if n % 7 < 5]


def prices(when):
    number = (day(when) - day(DAYS[0])).days
    yield {"type": "settlement", "instrument": "CGBH2024", "date": when, "price": 120 + number / 4}
    for name in ("ELM", "OAK"):
        yield {"type": "evaluation", "instrument": name, "date": when, "bid": 99 + number / 8, "ask": 100 + number / 8}


def messages():
    terms = {"sector": "corporate", "currency": "CAD", "issue_date": "2019-01-25", "amount": 4e8, "rating_sp": "A"}
    for name, day_count in (("ELM", "ACT/360"), ("OAK", "30/360")):
        own = {"issuer": name, "coupon": 4.5, "maturity": "2031-01-25", "day_count": day_count}
        yield {"type": "bond", "instrument": name, "date": DAYS[0], **terms, **own}
    for when in DAYS:
        yield from prices(when)


def make():
    with TemporaryDirectory() as name, Valkey(Path(name, "r")) as valkey, Mosquitto(Path(name, "m")) as broker:
        daemon = clients.Daemon(Path(name), "--redis", valkey.url, "--mqtt", broker.url, *SETTINGS).ready()
        clients.indexd("feed", clients.write_messages(Path(name, "in.jsonl"), messages()), "--mqtt", broker.url)
        daemon.wait_for("close", 2, date=DAYS[-1])
        assert daemon.stop() == 0
        FOLDER.mkdir(exist_ok=True)
        save(valkey.client(), FOLDER / "redis.json.gz")
        export = clients.indexd("export", "--redis", valkey.url).stdout
        (FOLDER / "export.jsonl.gz").write_bytes(gzip.compress(export.encode(), mtime=0))


if __name__ == "__main__":
    clients.COMMAND = sys.argv[1:]
    make()
