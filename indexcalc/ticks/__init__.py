"""Trades and FX ticks, before they become prices. `calc` and the daemon share these rules.

arrays.py    ticks as columns, with a slot for each instrument and pair
expected.py  where the facts say that a price should be on a day
recent.py    the last few good ticks of each slot before each fixing
screen.py    which ticks are good, which are set aside, and which were cancelled
closes.py    each day's last good tick, as a fact
"""
