"""Files and APIs in, records out."""
