"""Index levels from Python. What `__all__` names is public, and nothing else is. docs/python.md has examples."""

from indexcalc.errors import BadInput, Error
from indexd.errors import CannotGoOn, InputWarning, Unreachable
from indexd.functions import calc, history, members
from indexd.rows import Close, Member, Revision, Rows
from indexd.subscription import subscribe

__version__ = "0.2.0"
__all__ = [
    "BadInput",
    "CannotGoOn",
    "Close",
    "Error",
    "InputWarning",
    "Member",
    "Revision",
    "Rows",
    "Unreachable",
    "__version__",
    "calc",
    "history",
    "members",
    "subscribe",
]
