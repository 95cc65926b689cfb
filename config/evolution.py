"""Settings of the runs: their windows and their evolution. The profiles hold the values."""

from pydantic import Field

from .section import Section


class Window(Section):
    """The sliding pair of windows of each run."""

    minimum: int = Field(ge=2, le=4096)
    """Fewest rows in a window."""
    maximum: int = Field(ge=4, le=4096)
    """Most rows in a window."""


class Evolution(Section):
    """One dynamic generation."""

    generations: int = Field(ge=0, le=1000)
    """Generations bred for each observation."""
    dormant: bool = True
    """Keep the solutions of past regimes, and try them again after a shift."""
