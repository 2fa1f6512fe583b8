"""The three studies from Python. It makes the folder `study-batteries` here."""

from importlib.resources import files

from gridsettle.study import battery_study, market_study, reward_study

# 40 generated households, and the q that pays them 1,500 a year when a quarter are prosumers.
reward = reward_study(households=40, z=[1], budget=1500, jobs=1)
print(reward.best.query("price_year == 'flat'"))
print(reward.budget.query("case == 6 and share == 0.25"))

# A scenario folder under every design, with its own sun and with twice as much.
folder = str(files("gridsettle") / "examples" / "communities")  # or one of your own
markets = market_study(folder, levels=[1, 2], price_rules=["mid"], jobs=1)
print(markets.markets[["level", "design", "welfare_gain", "local_share", "winners", "losers"]])

# Batteries for the bundled village, with the CSV files and the report.
batteries = battery_study(battery_price=300, jobs=1)
print(batteries.batteries[["method", "units", "violations", "payback_years"]].to_string())
batteries.write("study-batteries")
