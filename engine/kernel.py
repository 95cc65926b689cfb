"""How the engine's kernels are compiled and cached.

numba's own cache has two faults for us. It notices a change only in a kernel's own file, though the
kernels it calls are compiled into it, and it ignores a cache that it cannot write to. This one is
keyed by the text of every file that holds kernels, and reads from a read-only installation.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, registry

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINE = Path(__file__).parent
_COMPILED = re.compile(rb"^from (numba|\.+kernel import)", re.MULTILINE)


@cache
def _fingerprint(package: str) -> str:
    """Hash the files that a kernel can be built from: all but those of other kinds of model."""
    digest = hashlib.sha256()
    for file in sorted(_ENGINE.rglob("*.py")):
        foreign = file.parent.parent.name == "models" and file.parent.name != package
        text = file.read_bytes()
        if not foreign and _COMPILED.search(text):
            digest.update(text)
    return digest.hexdigest()


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Keeps compiled kernels beside the source or, where that is read-only, in the user's cache."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        folder = Path(self._py_file).parent
        beside = folder / "__pycache__"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            root = Path(chosen)
        elif os.access(beside if beside.is_dir() else folder, os.W_OK) or any(beside.glob("*.nbi")):
            return str(beside)
        else:
            root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return str(root / "dyfor" / folder.relative_to(_ENGINE))

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file).parent.name)

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # Without a cache the next start is slower, and nothing else.
            super().save_overload(signature, compiled)


def _compile(function: Function, **options: object) -> Function:
    # No fastmath: results must not depend on how the compiler chooses to reorder sums.
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls. It is cached and releases the GIL."""
    compiled: Any = _compile(function, nogil=True, no_cfunc_wrapper=True)
    if compiled is not function:  # With NUMBA_DISABLE_JIT=1 it stays plain Python.
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _Step(registry.CPUDispatcher):  # type: ignore[misc]
    """Kernels call a twin that has no entry from Python, which would take long to compile."""

    twin: Any

    @property
    def _numba_type_(self) -> Any:
        return self.twin._numba_type_


def _step(function: Function, **options: object) -> Function:
    compiled: Any = _compile(function, _nrt=False, **options)
    if compiled is not function:
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        compiled.__class__, compiled.twin = _Step, _compile(function, _nrt=False, **bare, **options)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a step that kernels call. It may not allocate, so it counts no references."""
    return _step(function)


def inline(function: Function) -> Function:
    """Compile a small step that is merged into its caller, so that the loop there can vectorise."""
    return _step(function, forceinline=True)


def view(function: Function) -> Function:
    """Compile a step that returns a slice, which without references only its caller can hold."""
    return _compile(function, inline="always")
