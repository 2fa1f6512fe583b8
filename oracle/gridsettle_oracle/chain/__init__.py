"""Talking to an EVM chain: the node, keys, transactions, and the contracts' data."""
