"""From broker messages to live prices and recorded facts: decode, screen, record."""
