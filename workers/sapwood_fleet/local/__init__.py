"""Apache Kafka and Valkey on this machine, without Docker or an installed Java."""
