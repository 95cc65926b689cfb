"""All the settings in force: flags over the environment, over the file, over the profile."""

import os
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import Field, PrivateAttr
from pydantic_settings import BaseSettings, EnvSettingsSource

from .daemon import DaemonSettings
from .model import ModelSettings
from .section import Layer, Section, SettingsError, merge


class Compute(Section):
    """The machine's share. It changes no forecast."""

    threads: int = Field(default=0, ge=0, le=1024)
    """Threads that compute; 0 for one a core. For many series they are processes."""


class Settings(DaemonSettings, ModelSettings):
    """The settings of one command."""

    compute: Compute = Compute()
    series: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Model settings by series name pattern, as in `[series."load-*".model]`."""

    _by_pattern: dict[str, ModelSettings] = PrivateAttr(default_factory=dict)
    _overridden: list[tuple[str, str]] = PrivateAttr(default_factory=list)

    @property
    def threads(self) -> int:
        """How many threads to compute on."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.compute.threads or cores or 1

    def for_series(self, name: str) -> ModelSettings:
        """Return the settings of the first pattern that the name matches, or the general ones."""
        return next(own for pattern, own in self._by_pattern.items() if fnmatchcase(name, pattern))

    def in_use(self) -> list[ModelSettings]:
        """Return every model's settings that some series may get."""
        return list(self._by_pattern.values())

    def overrides(self) -> dict[str, Any]:
        """Return the settings that flags and variables gave, by name, with secrets hidden."""
        tables = self.model_dump(mode="json")
        return {f"{table}.{key}": tables[table].get(key) for table, key in self._overridden}

    def to_toml(self) -> str:
        """Write the settings as a configuration file, with secrets hidden."""
        tables = self.model_dump(mode="json", exclude_none=True)
        return tomli_w.dumps({name: table for name, table in tables.items() if table})


def load(file: Path | None = None, flags: Layer | None = None) -> Settings:
    """Gather and check the settings, or raise a `SettingsError` that names the wrong one."""
    written, above = _read(file) if file else {}, merge(_environment(), flags or {})
    settings = Settings.on_profile(written, above)
    settings._overridden = [(table, key) for table, keys in above.items() for key in keys]
    general, above = (
        {name: layer[name] for name in ModelSettings.model_fields if name in layer}
        for layer in (written, above)
    )
    for pattern, own in [*settings.series.items(), ("*", {})]:
        try:
            settings._by_pattern.setdefault(pattern, ModelSettings.on_profile(general, own, above))
        except SettingsError as error:
            raise SettingsError(f"series {pattern!r}: {error}") from None
    return settings


def _read(file: Path) -> Layer:
    try:
        return tomllib.loads(file.read_text("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{file} is not TOML: {error}") from None


def _environment() -> Layer:
    """Read `DYFOR_SECTION__KEY`. Kubernetes sets names such as DYFOR_PORT, which are not ours."""
    tables: dict[str, Any] = dict.fromkeys(
        Settings.model_fields.keys() - {"series"}, dict[str, Any]
    )
    shape = type("Environment", (BaseSettings,), {"__annotations__": tables})
    source = EnvSettingsSource(shape, env_prefix="DYFOR_", env_nested_delimiter="__")
    source.env_vars = {name: value for name, value in source.env_vars.items() if "__" in name}
    return source()
