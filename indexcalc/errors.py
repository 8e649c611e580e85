"""Errors that are somebody else's to fix. Any other exception is a fault in indexd."""


class Error(Exception):
    """The base of every error that indexd raises to a caller."""


class BadInput(Error, ValueError):
    """A message, file, definition or setting is wrong. The text names the cause."""


class BadBond(BadInput):
    """A bond's terms or evaluation can be read, but cannot be right. The other bonds go on without it."""


class Waiting(Exception):
    """An index cannot go on until a fact arrives. The text names the fact."""
