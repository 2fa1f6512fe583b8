"""The grid operator's own process, which checks schedules and signs them and the readings."""
