"""The instrument of a file that has no column for it: from the flag, or from the file's name."""

import re

from consumers.files.cells import pair
from consumers.files.source import Source

_CONTRACT = re.compile(r"[A-Z0-9]{1,12}[FGHJKMNQUVXZ](19|20)[0-9]{2}")
# Quandl puts the exchange first, as in CME-TYH2015.csv. A browser numbers a second download.
_NAMED_FILES = {
    "settlement": re.compile(r"(?:[A-Z]+[-_])?([A-Z][A-Z0-9]{0,2}[FGHJKMNQUVXZ](?:19|20)[0-9]{2})(?: ?\(\d+\))?"),
    "close": re.compile(r"([A-Z]{1,5}(?:[-.][A-Z]{1,2})?)(?: ?\(\d+\))?"),
}


def is_contract(name: str) -> bool:
    return bool(_CONTRACT.fullmatch(name.upper()))


def in_file_name(source: Source, kind: str) -> str | None:
    match = _NAMED_FILES[kind].fullmatch(source.path.stem) if kind in _NAMED_FILES else None
    return match[1] if match else None


def name_for(source: Source, kind: str, field: str) -> str:
    """One name never goes to two files unasked, and a flag never silently overrules a file's name."""
    spell = pair if field == "pair" else str.upper if kind == "settlement" else str
    if own := source.hints.only_for("instrument", source.path):
        return spell(own)
    flag, named = source.hint("instrument"), in_file_name(source, kind)
    one_file = f"--instrument {source.path.name}=NAME"
    if named and (flag is None or spell(flag) == named or is_contract(flag) != is_contract(named)):
        return named
    if flag is None:
        raise source.error(f"the file does not name its {field}; give --instrument NAME")
    if named:
        raise source.error(f"the file's name says {named} but --instrument says {flag}; give {one_file}")
    if rival := source.hints.rival_for(flag, source.path):
        raise source.error(f"{rival} was read as {flag} too; name each: {one_file},{rival.name}=NAME")
    return spell(flag)
