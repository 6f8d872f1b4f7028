"""Identifiers: the syntax and normal forms of DOIs, arXiv ids, ORCID iDs and the like. No I/O."""
