"""The messages that indexd takes and sends."""
