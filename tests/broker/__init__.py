"""Real Kafka brokers on loopback, for the tests, the benchmarks and `make broker`."""

from .cluster import Cluster, UnavailableError

__all__ = ["Cluster", "UnavailableError"]
