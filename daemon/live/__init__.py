"""From live prices to ticks."""
