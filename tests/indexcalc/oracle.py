"""The plain engine: one index, one day at a time, with no arrays. Closing in bulk must equal it in every bit."""

from dataclasses import fields


def plain(engine, book, through):
    """The steps up to `through`, and the error that stopped them if one did."""
    steps, cursor = [], engine.origin()
    try:
        while engine.next_day(book, cursor) <= through:
            steps.append(engine.step(book, cursor))
            cursor = steps[-1][0]
    except Exception as error:
        return steps, error
    return steps, None


def _fields(outcome):
    values = {field.name: getattr(outcome, field.name) for field in fields(outcome) if field.name != "workings"}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


def comparable(steps, error):
    """Everything that is stored or published. A float's `repr` shows every bit, and that it is not numpy's."""
    return [(repr(cursor), outcome and _fields(outcome)) for cursor, outcome in steps], repr(error)
