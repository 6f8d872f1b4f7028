"""What every part shares: identifiers, records, events, tables, topics."""
