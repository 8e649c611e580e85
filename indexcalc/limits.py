"""Bounds on input, each above anything real. docs/guarantees.md lists them."""

from datetime import date

MESSAGE_BYTES = 1_000_000
ARRAY_LENGTH = 10_000
NESTING = 16
# For all the parts of one archive, workbook or Parquet file together.
UNPACKED_BYTES = 500_000_000
UNPACKED_CELLS = 50_000_000
UNPACKED_DEPTH = 3
INSTRUMENTS = 200_000
NAME_CHARACTERS = 128
TEXT_CHARACTERS = 2_000
QUOTED_INPUT_CHARACTERS = 2_000
SMALLEST_PRICE = 1e-6
LARGEST_PRICE = 1e12
FIRST_DATE = date(1970, 1, 1)
LAST_DATE = date(2098, 12, 31)
# A bond may have been issued before, and mature after, any day that is calculated.
FIRST_TERM_DATE = date(1900, 1, 1)
LAST_TERM_DATE = date(2299, 12, 31)
SECONDS_AHEAD = 5.0
TICK_FACTOR = 3.0  # the default of the setting `max_tick_factor`
