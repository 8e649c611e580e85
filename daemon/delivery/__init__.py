"""From the outboxes to brokers, vendor feeds and files."""
