"""Run folders. docs/results.md describes the format."""

from chaincast.runs.reader import Run, open_run

__all__ = ["Run", "open_run"]
