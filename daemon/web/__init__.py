"""The read-only HTTP port."""
