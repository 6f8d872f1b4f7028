"""What tests share: sample records, the command line, loopback servers."""
