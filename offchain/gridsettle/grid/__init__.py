"""Power flow, tracing, and the policies that keep a dispatch within the grid's limits."""
