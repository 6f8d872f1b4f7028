"""Crossref and DataCite records as OpenCitations Meta CSV and citation CSV."""
