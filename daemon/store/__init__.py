"""State in Redis. docs/internals.md describes the format."""
