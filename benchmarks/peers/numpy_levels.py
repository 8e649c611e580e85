"""Net total return levels in plain numpy: equal weights at the start, and a divisor for dividends. Nothing is checked.

Arguments: the CSV file, and a file with an index and its members on each line.
"""

import sys

import numpy as np

KEPT = 0.85
columns = [("type", "S8"), ("instrument", "S8"), ("date", "S10"), ("price", "S12"), ("amount", "S12")]
rows = np.loadtxt(sys.argv[1], dtype=columns, delimiter=",", skiprows=1)
names, column = np.unique(rows["instrument"], return_inverse=True)
days, row = np.unique(rows["date"], return_inverse=True)
prices, dividends = np.zeros((2, len(days), len(names)))
is_close = rows["type"] == b"close"
prices[row[is_close], column[is_close]] = rows["price"][is_close].astype(float)
dividends[row[~is_close], column[~is_close]] = rows["amount"][~is_close].astype(float)

with open(sys.argv[2]) as file:
    baskets = [line.split() for line in file]
shares = np.zeros((len(names), len(baskets)))
for number, (_, *members) in enumerate(baskets):
    held = np.searchsorted(names, np.array(members, "S8"))
    shares[held, number] = 100 / len(held) / prices[0, held]

values, paid = prices @ shares, KEPT * dividends @ shares
divisors = np.ones_like(values)
divisors[1:] = np.cumprod(1 - paid[1:] / values[:-1], axis=0)
ids = [basket[0] for basket in baskets]
print("date,index,level,status")
for day, levels in zip(days.astype(str).tolist(), (values / divisors).tolist(), strict=True):
    sys.stdout.write("".join([f"{day},{index},{level:.2f},ok\n" for index, level in zip(ids, levels, strict=True)]))
