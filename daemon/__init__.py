"""The running service. A message travels through intake, closing or live, and delivery, over the store."""
