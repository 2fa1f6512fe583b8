"""What a run leaves behind: CSV files, the report, statements and a summary."""

from gridsettle.outputs.progress import progress

__all__ = ["progress"]
