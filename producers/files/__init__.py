"""From a file as users have it to chunks of whole records: archives, encodings, JSON and CSV."""
