"""The grid operator's own process, which checks schedules and signs them and the readings."""

DEADLINE_MINUTES = 60
"""By default, how long after an interval's end the DSO waits for readings before it estimates them."""
