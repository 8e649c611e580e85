"""Rolling futures indices."""
