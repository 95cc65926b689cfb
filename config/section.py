"""What every table of settings shares: strict keys, layering, and errors that a person can mend."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

Layer = Mapping[str, Any]


class SettingsError(ValueError):
    """A setting is unknown or has a value that cannot be used."""


class Section(BaseModel):
    """A table of settings. The docstring under each is its line in the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )

    @classmethod
    def of(cls, *layers: Layer) -> Self:
        """Build from layers of values, the later beating the earlier."""
        try:
            return cls.model_validate(merge(*layers))
        except ValidationError as error:
            raise SettingsError(cls._explain(error)) from None

    @classmethod
    def names(cls) -> Iterator[str]:
        """Yield the dotted name of every setting."""
        for name, field in cls.model_fields.items():
            if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
                yield from (f"{name}.{key}" for key in field.annotation.names())
            else:
                yield name

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        # Values are never quoted: one may be a secret.
        first = error.errors()[0]
        path = first["loc"][:2]
        name = ".".join(map(str, path))
        if first["type"] == "extra_forbidden":
            known = list(cls.names())
            if len(path) == 1 and isinstance(table := first["input"], Mapping) and table:
                path = (*path, next(iter(table)))
                name = ".".join(map(str, path))
            close = [other for other in known if other.endswith(f".{path[-1]}")]
            close = get_close_matches(name, close, cutoff=0)
            close += get_close_matches(name, known, cutoff=0.5)
            return f"unknown setting {name!r}" + (f"; did you mean {close[0]}?" if close else "")
        causes = [each["msg"] for each in error.errors() if each["loc"][:2] == path]
        cause = ", or ".join(text.removeprefix("Value error, ") for text in causes)
        return f"{name or 'settings'}: {cause.replace('Input should', 'should')}"


def merge(*layers: Layer) -> dict[str, Any]:
    """Merge nested tables, the later beating the earlier."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            below = merged.get(key)
            both_tables = isinstance(value, Mapping) and isinstance(below, Mapping)
            merged[key] = merge(merged[key], value) if both_tables else value
    return merged
