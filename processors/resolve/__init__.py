"""Settling what a reference alone cannot: which readings are registered, and what doi.org says."""
