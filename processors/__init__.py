"""Records in, events out: extraction, validation, contributors, and their Faust agents."""
