"""The operators' web console. All that it shows is read from Kafka."""
