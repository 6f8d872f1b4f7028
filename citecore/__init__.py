"""What producers, processors and sinks share. It imports none of them.

The modules here are the data that pass between them: records, citations and their entries, events,
and the index of registered DOIs. The packages are what they stand on.
"""

__version__ = "0.1.0"
