"""Seeded random faults against a deployment on real Kafka, while readers keep asking.

The product is a black box here: only its command line, its HTTP API and its topics are used.
`run.py` has the course of one seed.
"""
