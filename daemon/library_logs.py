"""What client libraries write through `logging`. They repeat every failed retry, so it is only for debugging."""

import logging
from collections.abc import Callable


class LibraryLogs(logging.Handler):
    # Why aiokafka last failed to connect. Its exception leaves that out, be it a certificate or a password.
    kafka_refusal = ""

    def __init__(self, debug: Callable[[str, str], object]) -> None:
        super().__init__(logging.WARNING)
        self._debug = debug

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.name == "aiokafka" and text.startswith("Unable connect"):
            LibraryLogs.kafka_refusal = text
        self._debug(record.name, text)


def capture_libraries(debug: Callable[[str, str], object] = lambda library, text: None) -> None:
    """`debug` is given each line, with the name of its library."""
    logging.basicConfig(handlers=[LibraryLogs(debug)], force=True)
    logging.captureWarnings(True)
