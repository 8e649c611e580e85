"""The plain engine: one index, one day at a time, with no arrays. Closing in bulk must equal it in every bit."""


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


def comparable(steps, error):
    """Everything that is stored or published. A float's `repr` shows every bit, and that it is not numpy's."""
    days = [
        (repr(cursor), out and (out.day, out.level, out.details, [*out.carried], [*out.notices], out.unpriced))
        for cursor, out in steps
    ]
    return days, repr(error)
