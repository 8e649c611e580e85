"""Index calculation with no I/O and no clock: messages, calendars, definitions and the three methods."""
