"""State in Redis. docs/storage.md describes the format."""
