"""The path from a plan and its readings, through the journal, to the chain."""
