"""What a producer delivers to. Kafka is here; an embedded state is in `citestream.runners`."""
