"""Generated series: those of the papers, and noisy ones whose regimes return.

Most are chaotic, so the order of the arithmetic is part of the definition.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Rule = Callable[[Sequence[float]], float]
"""The next value, from all those before it."""

# Moskowitz (2016), table F1. From most other starts, the Hénon segment diverges.
_MACKEY_GLASS_START = (
    *(0.8440964138066118, 0.9532661055224593, 0.06636753866027945, 0.8620971393379627),
    *(0.2100850778694464, 0.4894196903422636, 0.11588139131258257, 0.47264417635200906),
    *(0.08408151444136325, 0.5657337444733351, 0.695537452821834, 0.6371301993098292),
    *(0.11797947216718663, 0.6643411155833825, 0.35853611038911015, 0.8617986087216263),
    *(0.028791106927193777, 0.8136196388158929, 0.01620324342793167, 0.6569433423303102),
    *(0.2871394142441621, 0.10838147285823774, 0.43001491262576674, 0.47020747316392664),
    *(0.5455742442961969, 0.859267154912505, 0.5342809689449174, 0.3258840447272048),
    *(0.5628455094036957, 0.46854285555526787, 0.6234535818110518),
)


def logistic(y: Sequence[float]) -> float:
    """May's logistic map."""
    return 4 * y[-1] * (1 - y[-1])


def ozaki(y: Sequence[float]) -> float:
    """Ozaki's linear oscillator."""
    return 1.8708 * y[-1] - y[-2]


def henon(y: Sequence[float]) -> float:
    """Hénon's map."""
    return 0.3 * y[-2] + 1 - 1.4 * y[-1] ** 2


def mackey_glass(y: Sequence[float]) -> float:
    """The Mackey-Glass equation in steps of one."""
    return y[-1] + 0.2 * y[-31] / (1 + y[-31] ** 10) - 0.1 * y[-1]


def diffusion(y: Sequence[float]) -> float:
    """The linear map of the lynx and sunspot study: an oscillation that slowly grows."""
    return 1.359141 + 0.67957 * y[-1] - 1.019356 * y[-2]


def jet_ski(y: Sequence[float]) -> float:
    """The nonlinear map that the lynx and sunspot study introduced, without its last term.

    That term is illegible in our copy, and the study's own evolved fit does without it.
    """
    return 5 - 2.5 * math.sin(y[-1]) + math.cos(y[-2])


def splice(
    start: Sequence[float], *segments: tuple[Rule, int], noise: float = 0.0, seed: int = 0
) -> Values:
    """Follow each rule for so many steps, and return what comes after `start`.

    `noise` is the standard deviation of a shock to each value, which the later ones inherit.
    """
    values, random = list(start), np.random.default_rng(seed)
    for rule, steps in segments:
        for shock in random.normal(0, noise, steps).tolist():
            values.append(rule(values) + shock)
    return np.array(values[len(start) :])


def lg_oz_lg() -> Values:
    """Logistic, Ozaki from point 201, logistic from 297 (Wagner and Michalewicz, 2008)."""
    return splice([0.9], (logistic, 200), (ozaki, 96), (logistic, 104))


def mg_hen_mg() -> Values:
    """Mackey-Glass, Hénon from point 201, Mackey-Glass from 301 (the same paper)."""
    first = 1200 - len(_MACKEY_GLASS_START)
    segments = (mackey_glass, first), (henon, 100), (mackey_glass, 100)
    return splice(_MACKEY_GLASS_START, *segments)[-400:]


def three_segments() -> Values:
    """Equation 7 of Wagner et al. (2007) for x = 1…60, with a middle segment of our own.

    The printed one, exp(x) + 2, reaches 2e17, and the paper's errors are under 50. Ours is
    exp(x / 16) + 2, which joins the other two segments.
    """
    x = np.arange(1.0, 61.0)
    middle, last = np.exp(x / 16) + 2, np.sin(x) - np.sqrt(x) + 22
    return np.select([x <= 20, x <= 40], [np.sin(x) + np.sqrt(x), middle], last)


def sincos() -> Values:
    """Equation 17 of Moskowitz (2016) for x = 0…199. Its regime changes at 70 and at 130."""
    x = np.arange(200.0)
    again = np.where(x < 130, x, x - 130)
    return np.where((x >= 70) & (x < 130), np.cos(x) - np.sqrt(x), np.sin(again) + np.sqrt(again))


def simulated_maps() -> dict[str, Values]:
    """The seven series of the lynx and sunspot study, of 132 points each.

    It gives the start of the linear map alone, and no seeds.
    """
    maps = {"Hénon": splice([0.1, 0.1], (henon, 132))}
    for name, start, rule, noises in (
        ("linear", [0.3638, 0.5630], diffusion, (0.1637, 0.3724)),
        ("jet ski", [5.0, 5.0], jet_ski, (0.2325, 0.7352)),
    ):
        for suffix, noise in zip(("", ", low noise", ", high noise"), (0, *noises), strict=True):
            maps[name + suffix] = splice(start, (rule, 132), noise=noise)
    return maps


def _cycle(y: Sequence[float]) -> float:
    return 1.5 * y[-1] - 0.9 * y[-2]


def _zigzag(y: Sequence[float]) -> float:
    return -0.8 * y[-1]


def _hump(y: Sequence[float]) -> float:
    return 2 * math.cos(1.5 * y[-1])


def returning_linear(seed: int, length: int = 150) -> Values:
    """A-B-A-B, in spells of `length`: a noisy cycle and a noisy zigzag."""
    return splice([0, 0], *[(_cycle, length), (_zigzag, length)] * 2, noise=0.3, seed=seed)


def returning_nonlinear(seed: int, length: int = 150) -> Values:
    """A-B-A-B, in spells of `length`: a noisy chaotic map and a noisy cycle."""
    return splice([0, 0], *[(_hump, length), (_cycle, length)] * 2, noise=0.1, seed=seed)


def noisy_lg_oz_lg(seed: int) -> Values:
    """LG-OZ-LG as read by an instrument whose error has a standard deviation of 0.05."""
    return lg_oz_lg() + np.random.default_rng(seed).normal(0, 0.05, 400)


def gradual(seed: int) -> Values:
    """A noisy cycle that turns into a zigzag between points 150 and 350 of 500."""

    def blend(y: Sequence[float]) -> float:
        share = min(1.0, max(0.0, (len(y) - 150) / 200))
        return (1 - share) * _cycle(y) + share * _zigzag(y)

    return splice([0, 0], (blend, 500), noise=0.3, seed=seed)


def lorenz(count: int) -> Values:
    """The height z of the Lorenz system, every 0.05 units of time."""
    state, found = np.array([1.0, 1.0, 20.0]), []
    for _ in range(25 * (count + 50)):
        x, y, z = state
        state = state + 0.002 * np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])
        found.append(state[2])
    return np.array(found[25 * 50 :: 25])
