"""The kinds of model, one for each profile. Each is imported, and compiled, only when used."""

from importlib import import_module

from ...config.model import Profile
from .base import Model

_PACKAGES: dict[Profile, str] = {
    "default": "terms",
    "paper": "tree",
    "templates": "templates",
    "trading-rules": "rules",
}


def kind_of(profile: Profile) -> type[Model]:
    """Return the class of a profile's model: its package's `MODEL`."""
    kind: type[Model] = import_module(f".{_PACKAGES[profile]}", __name__).MODEL
    return kind
