"""Apache Kafka: clients, topics and the service that runs on them."""
