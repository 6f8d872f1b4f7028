"""The OpenCitations Index API, versions 1 and 2, answered from our states."""
