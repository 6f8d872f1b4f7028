"""`check`: whether each reference is right. `run.check` is the way in, and `statuses` decides."""
