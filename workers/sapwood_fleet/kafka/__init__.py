"""The ways in which the fleet talks to Kafka."""
