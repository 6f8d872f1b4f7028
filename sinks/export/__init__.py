"""From a view of the stores to the output files, once or whenever they change."""
