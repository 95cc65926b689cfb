"""The default model: a short sum of evolved terms."""

from .model import TermsModel as MODEL  # noqa: N814

__all__ = ["MODEL"]
