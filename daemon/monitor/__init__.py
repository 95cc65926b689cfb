"""What the daemon shows of itself: metrics, health checks and the live page."""

from .monitor import Monitor
from .server import ListenError, serving

__all__ = ["ListenError", "Monitor", "serving"]
