"""Automatically defined templates: programs with a body for each regime, and their indicators."""

from .model import TemplatesModel as MODEL  # noqa: N814

__all__ = ["MODEL"]
