"""Putting producers, stages and sinks together for a command.

`embedded` does so in one process and `kafka` with services. `job` holds the settings of both.
"""
