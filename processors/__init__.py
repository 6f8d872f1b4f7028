"""The stages that turn records into citation events, and the Faust agents that run them on Kafka.

A stage is a function over a batch and a table. It has no socket and no clock, so both runners
share it.
"""
