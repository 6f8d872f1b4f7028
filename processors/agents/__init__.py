"""The stages as Faust agents: the only code of the processors that talks to Kafka."""
