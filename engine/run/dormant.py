"""The bounded archive of dormant solutions (Wagner et al., 2007, section III-E).

An archive is any array with a slot for each of the latest regimes, used as a ring. Candidates are
written to the slot of the current regime, so the shift that ends it makes them dormant.
"""

from numba.extending import register_jitable

from .windows import SHIFTING, Window


def slot(window: Window, age: int, slots: int) -> int:
    """Return the slot of the regime `age` before this one. Age 0 takes the candidates."""
    return int((window["regime"] - age) % slots)


def injected_ages(window: Window, slots: int) -> tuple[int, int]:
    """Return the range of ages to inject: during a shift, every regime but the one just left."""
    return 2, min(window["regime"] + 1, slots) if window["phase"] == SHIFTING else 2


register_jitable(_nrt=False, error_model="numpy")(slot)
register_jitable(_nrt=False)(injected_ages)
