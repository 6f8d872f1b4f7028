"""For whoever runs an index: its status, its dead letters, and verifying it."""
