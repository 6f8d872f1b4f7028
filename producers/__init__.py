"""Getting records in: from files or from an API, into a destination.

A producer reads and delivers. It knows nothing of citations.
"""
