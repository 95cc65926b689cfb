"""The daemon on Kafka: a consumer group whose state follows its partitions."""
