from dataclasses import dataclass, field

import pytest

from consumers.files import Hints, read_messages
from indexcalc.messages.codec import plain


@dataclass
class Reading:
    messages: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    refusals: list = field(default_factory=list)

    def values(self, *names):
        """These fields of each message; for one name, the bare values."""
        rows = [tuple(plain(message).get(name) for name in names) for message in self.messages]
        return rows if len(names) > 1 else [value for (value,) in rows]

    def warned(self, text):
        return any(text in warning for warning in self.warnings)


def read_path(path, hints):
    reading = Reading()
    found = read_messages(path, hints, reading.warnings.append, lambda e: reading.refusals.append(str(e)))
    reading.messages = list(found)
    return reading


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, name="data.csv", **hints: read_path(write(content, name), Hints(**hints))
