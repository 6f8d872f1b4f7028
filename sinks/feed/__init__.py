"""The change feed: its lines, writing it, and following one sink's or several."""
