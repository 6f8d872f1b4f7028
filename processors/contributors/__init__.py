"""Who made a work: its people, and which of their ORCID iDs are valid."""
