"""Files as people have them: compressed, in archives, in any encoding, saved by a spreadsheet."""
