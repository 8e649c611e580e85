"""A pandas or polars frame as CSV text, so that it is read by the same rules as a file. Neither is imported here."""

from typing import Any, Protocol


class Frame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> Any: ...


def _library(source: object) -> str | None:
    """A subclass may come from any package, so its ancestors are asked too."""
    roots = (each.__module__.partition(".")[0] for each in type(source).__mro__ if each.__name__.endswith("Frame"))
    return next((root for root in roots if root in ("pandas", "polars")), None)


def is_frame(source: object) -> bool:
    return _library(source) is not None


def _cell(value: Any) -> Any:
    """A list, such as a bond's features, is space-separated in CSV."""
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return (
        " ".join(map(str, value))
        if is_list
        else number_text(value)
        if isinstance(value, float) and value == value
        else value
    )


def number_text(value: float) -> str:
    """pandas turns whole numbers into floats where a column has a gap. The share 7203 must not become 7203.0."""
    return str(value).removesuffix(".0")


def as_csv(frame: Any) -> str:
    if _library(frame) == "polars":
        frame = frame.lazy().collect()
        lists = [name for name, kind in frame.schema.items() if kind.is_nested()]
        floats = [name for name, kind in frame.schema.items() if kind.is_float()]
        frame = frame.with_columns(
            *(frame[name].cast(list[str]).list.join(" ") for name in lists),
            *(frame[name].cast(str).str.strip_suffix(".0") for name in floats),
        )
        return str(frame.write_csv())
    if frame.ndim == 1:
        frame = frame.to_frame()
    # An index of row numbers, even a filtered or shuffled one, holds no data. Any other is a column like the rest.
    has_index = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if frame.index.dtype.kind == "M" and not frame.index.name:
        frame = frame.rename_axis("date")
    frame = frame.apply(lambda column: column.map(_cell) if column.dtype == object else column)
    return str(frame.to_csv(index=has_index, lineterminator="\n", float_format=number_text))
