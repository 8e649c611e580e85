"""Feeds that mimic the distribution of market data vendors."""
