"""The `process` commands: one module for each stage, which connects it to its topics."""
