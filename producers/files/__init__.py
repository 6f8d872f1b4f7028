"""From what a user names as input to chunks of whole records, and to the DOIs of an index."""
