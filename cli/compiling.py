"""Gets the kernels ready before any work starts, and says so when that takes a while."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..config.settings import Settings

NOTICE = "Compiling the model for this machine. That takes about half a minute, and happens once."


def compile_models(settings: "Settings") -> None:
    """Compile, or load from the cache, the kernels of each profile in use."""
    from numba.core import event

    from ..engine.forecaster import compile_kernels

    class Notice(event.Listener):  # type: ignore[misc]
        shown = False

        def on_start(self, _: object) -> None:
            if not self.shown:
                self.shown = True
                print(NOTICE, file=sys.stderr, flush=True)

        def on_end(self, _: object) -> None:
            """Nothing more to say."""

    with event.install_listener("numba:compile", Notice()):
        for each in {own.model.profile: own for own in settings.in_use()}.values():
            compile_kernels(each)
