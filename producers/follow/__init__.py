"""Following the changes that the Crossref and DataCite REST APIs report."""
