"""The decorators that compile the engine's kernels with numba, and the cache of compiled code.

| Decorator      | Use it for                                                              |
| -------------- | ----------------------------------------------------------------------- |
| `kernel`       | An entry point that Python calls. It is cached and releases the GIL.    |
| `short_kernel` | The same, for one that takes microseconds, and so keeps the GIL.        |
| `njit_noalloc` | A function that kernels call.                                           |
| `njit_inline`  | The same, for a small function that must be inlined into a hot loop.    |
| `njit_view`    | A function that returns a slice of one of its arguments.                |
| `jitable`      | A small function that kernels inline and that Python runs uncompiled.   |

None of them can allocate an array, and so none spends time on counting references.

numba's own cache notices a change only in a kernel's own file, although the functions that it calls
are compiled into it, and ignores a cache that it cannot write to. The cache here is keyed by the
text of every file that holds compiled code, and also reads from a read-only installation.
"""

import gc
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler, registry
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINE = Path(__file__).parent
_HOLDS_COMPILED_CODE = re.compile(rb"^from (numba|\.+(kernel|records) import)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls. It is cached on disk and releases the GIL."""
    return _entry_point(function, nogil=True)


def short_kernel(function: Function) -> Function:
    """Compile a `kernel` that keeps the GIL, because getting that back would take longer."""
    return _entry_point(function, nogil=False)


def _entry_point(function: Function, *, nogil: bool) -> Function:
    compiled: Any = _njit(function, nogil=nogil, _nrt=False, no_cfunc_wrapper=True)
    if compiled is not function:  # With NUMBA_DISABLE_JIT=1 it stays plain Python.
        compiled.__class__, compiled._cache = _KernelDispatcher, _KernelCache(function)
    return cast(Function, compiled)


def monomorphic(compiled: Function) -> Function:
    """Check a kernel's argument types at the first call only, and trust them to stay the same.

    Finding the types of some fifty arrays takes as long as a whole arrival's arithmetic.
    """
    dispatcher: Any = compiled
    if not isinstance(dispatcher, _KernelDispatcher):
        return compiled
    entry_points: list[Callable[..., Any]] = []

    @wraps(compiled, updated=())
    def call(*arguments: object) -> object:
        if not entry_points:
            entry_points.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        return entry_points[0](*arguments)

    return cast(Function, call)


def njit_noalloc(function: Function) -> Function:
    """Compile a function that kernels call."""
    return _without_allocation(function)


def njit_inline(function: Function) -> Function:
    """Compile a small function like `njit_noalloc`, and make LLVM inline it into its callers."""
    return _without_allocation(function, forceinline=True)


def njit_view(function: Function) -> Function:
    """Compile a function that returns a slice of an argument.

    Without reference counts a function cannot return a new array, so numba inlines this one.
    """
    return _njit(function, inline="always")


def jitable(function: Function) -> Function:
    """Let kernels inline a small function, which stays plain Python for every other caller.

    A call from Python therefore never starts a compilation in the middle of a stream.
    """
    register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)
    return function


def unwritable_cache() -> Path | None:
    """Return the folder for compiled kernels if nothing can be saved there, and otherwise None."""
    folder = _cache_folder(_ENGINE)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return folder
    return None


def _njit(function: Function, **options: object) -> Function:
    # There is no fastmath, because results must not depend on how the compiler reorders sums.
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


class _KernelDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    """Pauses the garbage collector, whose passes over the compiler's objects free nothing."""

    def compile(self, signature: object) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's LLVM code for kernels to link, and makes no machine code of its own.

    numba would optimise and assemble each function together with all that it calls, and so compile
    the deepest functions once for every caller above them.
    """

    @property
    def codegen(self) -> SimpleNamespace:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> object:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _NoAllocDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    """Gives kernels a version of the function without a Python wrapper, which compiles faster."""

    unwrapped: Any

    @property
    def _numba_type_(self) -> Any:
        return self.unwrapped._numba_type_


def _without_allocation(function: Function, **options: object) -> Function:
    compiled: Any = _njit(function, _nrt=False, **options)
    if compiled is not function:
        compiled.__class__ = _NoAllocDispatcher
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        compiled.unwrapped = _njit(
            function, _nrt=False, pipeline_class=_LinkOnlyCompiler, **options
        )
    return cast(Function, compiled)


def _model_package(file: Path) -> str | None:
    """Return the name of the package under `models/` that holds a file, if one does."""
    folders = file.relative_to(_ENGINE).parts[:-1]
    return folders[1] if len(folders) > 1 and folders[0] == "models" else None


@cache
def _fingerprint(package: str | None) -> str:
    """Hash the files that a kernel can be built from: the shared ones and its own model's."""
    digest = hashlib.sha256()
    for file in sorted(_ENGINE.rglob("*.py")):
        text = file.read_bytes()
        if _model_package(file) in (None, package) and _HOLDS_COMPILED_CODE.search(text):
            digest.update(text)
    return digest.hexdigest()


def _cache_folder(source: Path) -> Path:
    """Return where the kernels of a source folder are saved.

    That is under `NUMBA_CACHE_DIR` if it is set, beside the source if that is writable, and
    otherwise in the user's cache folder.
    """
    beside = source / "__pycache__"
    root = os.environ.get("NUMBA_CACHE_DIR")
    if not root:
        if os.access(beside if beside.is_dir() else source, os.W_OK):
            return beside
        try:
            root = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
        except RuntimeError:  # This user has no home folder.
            return beside
    return Path(root) / "dyfor" / source.relative_to(_ENGINE)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Tells numba where a kernel is saved, and when the saved code is out of date."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_cache_folder(Path(self._py_file).parent))

    def get_source_stamp(self) -> str:
        return _fingerprint(_model_package(Path(self._py_file)))

    def get_disambiguator(self) -> str:
        return str(self._line)


class _InstalledLocator(_Locator):
    def get_cache_path(self) -> str:
        return str(Path(self._py_file).parent / "__pycache__")


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _InstalledImplementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_InstalledLocator,)


class _InstalledCache(caching.FunctionCache):  # type: ignore[misc]
    """Reads the kernels that were compiled beside the source, as when an image was built."""

    _impl_class = _InstalledImplementation


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose failures make the next start slower and have no other effect."""

    _impl_class = _Implementation

    def load_overload(self, signature: object, context: object) -> object:
        # numba's own method first imports all that the compiler needs, which takes half a second.
        rtsys.initialize(context)
        sources = [self._load_overload]
        if not os.environ.get("NUMBA_CACHE_DIR"):
            sources.append(_InstalledCache(self._py_func)._load_overload)
        for load in sources:
            # Unpickling the files of another release can fail in any way, and that is a miss.
            with suppress(Exception):
                if (compiled := load(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):
            try:
                super().save_overload(signature, compiled)
            except Exception:  # Saving reads the index first, so replace one that is unreadable.
                self.flush()
                super().save_overload(signature, compiled)
