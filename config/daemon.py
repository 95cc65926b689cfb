"""Settings of the daemon: where observations come from and where forecasts go."""

from .section import Section


class DaemonSettings(Section):
    """The daemon's tables."""
