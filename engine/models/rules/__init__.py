"""Evolved trading rules: Boolean programs that say when to be long."""

from .model import RulesModel as MODEL  # noqa: N814

__all__ = ["MODEL"]
