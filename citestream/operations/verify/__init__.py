"""`verify`: comparing the citation stores with what the current version of each work cites."""
