"""The daemon's tables of settings, and those of them that need no file of their own."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from .fields import Fields, Registry
from .kafka import Kafka
from .monitor import MonitorSettings
from .section import Section
from .time import duration


class StateSettings(Section):
    """Where the series are kept."""

    folder: Path | None = None
    """The folder of state and dead letters, without a broker. With none, nothing is kept."""
    memory_mb: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"
    """Memory for series that are ready to compute. The rest are rebuilt from bytes when needed.
    `auto` is half of the machine's or the container's memory, from 1,024 to 2,048."""
    max_series: int = Field(default=100_000, ge=1)
    """Series that one partition may hold. Observations of any more become dead letters."""
    expire_after: str = ""
    """Delete a series with no reading for this much event time, such as `7d`. Empty for never."""

    @field_validator("expire_after")
    @classmethod
    def _check_period(cls, text: str) -> str:
        if text and not duration(text).microseconds:
            raise ValueError("should be longer than zero, and given in weeks or a shorter unit")
        return text


class Daemon(Section):
    """The process."""

    stop_seconds: float = Field(default=20, ge=1)
    """How long a stop may take before the process ends regardless."""


class Log(Section):
    """What goes to standard error."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least level shown."""
    format: Literal["auto", "text", "json"] = "auto"
    """`auto` is text on a terminal, and JSON elsewhere."""


class DaemonSettings(Section):
    """The daemon's tables."""

    kafka: Kafka = Kafka()
    fields: Fields = Fields()
    registry: Registry = Registry()
    state: StateSettings = StateSettings()
    daemon: Daemon = Daemon()
    log: Log = Log()
    monitor: MonitorSettings = MonitorSettings()
