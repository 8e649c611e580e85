"""Index calculation from Python."""
