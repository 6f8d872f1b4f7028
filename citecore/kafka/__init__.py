"""Kafka for every part: connecting, the topics and their checks, sending and reading.

`topics.Topics` is where to start. What a message means is in `citecore.events`.
"""
