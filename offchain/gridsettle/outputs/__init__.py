"""What a run leaves behind: CSV files, the report, statements and a summary."""

from gridsettle.outputs.progress import progress
from gridsettle.outputs.summary import ChainFacts, Summary
from gridsettle.outputs.writer import write_outputs

__all__ = ["ChainFacts", "Summary", "progress", "write_outputs"]
