"""Finding DOIs and arXiv ids in references. Pure functions, linear in the text."""
