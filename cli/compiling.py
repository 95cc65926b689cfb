"""Gets the kernels ready before any work starts, and says so when that takes a while."""

import gc
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..config.settings import Settings

_COMPILING = "Compiling the model for this machine, which takes about half a minute."


def notice() -> str:
    """Return what to tell a user who has to wait for the compiler."""
    from ..engine.kernel import unwritable_cache

    if folder := unwritable_cache():
        return (
            f"{_COMPILING} This will happen at every start, because {folder} cannot be written to."
            " Set NUMBA_CACHE_DIR to a writable folder to keep the result."
        )
    return f"{_COMPILING} The result is kept for later starts."


def compile_models(settings: "Settings") -> None:
    """Compile the kernels of each profile in use, or load them from the cache."""
    from numba.core import event

    from ..engine.precompile import compile_kernels

    class Notice(event.Listener):  # type: ignore[misc]
        shown = False

        def on_start(self, _: object) -> None:
            if not self.shown:
                self.shown = True
                print(notice(), file=sys.stderr, flush=True)

        def on_end(self, _: object) -> None:
            """There is nothing more to say."""

    with event.install_listener("numba:compile", Notice()):
        for each in {own.model.profile: own for own in settings.in_use()}.values():
            compile_kernels(each)
    gc.freeze()  # Otherwise forked workers, and the exit too, would walk all of numba's objects.
