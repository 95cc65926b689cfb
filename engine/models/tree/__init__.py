"""DyFor GP as published: each run evolves one tree."""

from .model import TreeModel as MODEL  # noqa: N814

__all__ = ["MODEL"]
