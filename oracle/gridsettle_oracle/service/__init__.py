"""The live oracle: its clock-driven loop, its book of bids, and its HTTP API."""

FILE = "service.sqlite"
