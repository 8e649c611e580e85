"""bt rebalancing the banks to equal weights twice a year, on closes alone: CLOSES_CSV."""

import sys

import bt
import pandas as pd

closes = pd.read_csv(sys.argv[1], parse_dates=["date"]).pivot(index="date", columns="instrument", values="price")
closes = closes.loc["2010-03-19":"2024-12-31"].ffill()
third_fridays = [day for day in pd.date_range("2010-03-01", "2024-12-31", freq="WOM-3FRI") if day.month in (3, 9)]
steps = [bt.algos.RunOnDate(*third_fridays), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
result = bt.run(bt.Backtest(bt.Strategy("banks", steps), closes, integer_positions=False))
print(result.prices.to_csv())
