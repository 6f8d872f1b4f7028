"""Speed, memory and disk, measured from outside. See docs/performance.md."""
