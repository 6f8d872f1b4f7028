"""Kafka for every part: connection settings, topics, sending, and how far consumers are."""
