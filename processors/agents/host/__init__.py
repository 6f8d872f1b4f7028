"""What every agent runs in: the Faust application, fenced commits, and the recovery of tables."""
