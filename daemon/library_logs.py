"""What client libraries write through `logging`. They repeat every failed retry, so it is only for debugging."""

import logging
from collections.abc import Callable


class LibraryLogs(logging.Handler):
    def __init__(self, debug: Callable[[str, str], object]) -> None:
        super().__init__(logging.WARNING)
        self._debug = debug

    def emit(self, record: logging.LogRecord) -> None:
        self._debug(record.name, record.getMessage())


def capture_libraries(debug: Callable[[str, str], object] = lambda library, text: None) -> None:
    """`debug` is given each line, with the name of its library."""
    logging.basicConfig(handlers=[LibraryLogs(debug)], force=True)
    logging.captureWarnings(True)
