import pytest

from consumers.definitions import SHIPPED, load_definitions
from indexcalc.errors import BadInput

TEXT = (SHIPPED / "SOLBKSEW.toml").read_text("utf-8").replace("SOLBKSEW", "MINE")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace('"US Banks"', '" US Banks "').replace('"CAD"', '"CAD "'),
        f"```toml\n{TEXT}```",
    ],
    ids=range(6),
)
def test_same_as_the_clean_file(write, content):
    clean = load_definitions(write(TEXT, "mine.TOML").parent, ["MINE"])
    assert load_definitions(write(content, "mine.TOML").parent, ["MINE"]) == clean


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.toml": ""}, "a.toml: the definition is empty"),
        ({"a.toml": 'id = "A"\nname = B'}, "a.toml: not valid TOML.*line 2"),
        ({"a.toml": b'\nname = "\xe9"'}, "a.toml, line 2: .*save the file as UTF-8"),
        ({"a.toml": TEXT.replace("0.15", "true")}, "withholding_tax: should be a number"),
        ({"a.toml": TEXT.replace("[3, 9]", "[true, 9]")}, "schedule.months"),
        ({"a.toml": TEXT, "b.toml": TEXT}, "b.toml: id: MINE is also defined in .*a.toml"),
        ({"a.toml": TEXT, "b.toml.txt": TEXT}, "b.toml.txt: a definition's name ends in .toml"),
        ({"notes.md": "", ".a.toml": TEXT}, "holds no .toml definition"),
    ],
)
def test_refused(write, tmp_path, files, cause):
    for name, content in files.items():
        write(content, name)
    with pytest.raises(BadInput, match=cause):
        load_definitions(tmp_path)


def test_no_directory(tmp_path):
    with pytest.raises(BadInput, match="absent: not a directory of definitions"):
        load_definitions(tmp_path / "absent")
