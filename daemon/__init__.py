"""The daemon: clock, Redis, shards, command line and HTTP."""
