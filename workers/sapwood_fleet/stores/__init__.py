"""What the workers keep in Kafka and Redis, and read from each other."""
