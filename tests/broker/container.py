"""A broker in Docker, where an engine answers."""


def container():
    """Return a Kafka container that is not started yet, or None if there is no Docker."""
    import docker
    from testcontainers.community.kafka import KafkaContainer

    try:
        docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return None
    kafka = KafkaContainer("confluentinc/cp-kafka:7.6.0").with_kraft()
    for name, value in {
        "TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
        "TRANSACTION_STATE_LOG_MIN_ISR": "1",
        "TRANSACTION_STATE_LOG_NUM_PARTITIONS": "1",
        "GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
        "LOG_CLEANER_BACKOFF_MS": "500",
    }.items():
        kafka.with_env(f"KAFKA_{name}", value)
    return kafka
