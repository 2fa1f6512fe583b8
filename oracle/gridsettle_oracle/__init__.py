"""Gridsettle's chain side: contracts client, devnet, journal, service, audit and command line."""
