"""`serve`: a read-only JSON API over states, and one page on it."""
