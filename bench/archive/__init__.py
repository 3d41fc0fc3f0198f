"""From paths on a disk to results, and from results back to files."""

from bench.archive.analyzing import analyze, worn_out
from bench.archive.outputs import write_outputs

__all__ = ["analyze", "worn_out", "write_outputs"]
