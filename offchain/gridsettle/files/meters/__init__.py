"""Utilities' meter exports."""
