"""Rerun the papers' tables on dyfor's engine. An interrupted command goes on where it stopped."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from . import economy, market, splices, static
from .data import DataError
from .study import Study

EXPERIMENTS: dict[str, Callable[[Study], str]] = {
    "three-segments": splices.three_segments,
    "gdp": economy.gdp,
    "inflation": economy.inflation,
    "omega": economy.omega,
    "windows": splices.windows,
    "lynx-sunspots": static.lynx_and_sunspots,
    "maps": static.maps,
    "sincos": splices.sincos,
    "templates": splices.templates,
    "validation": splices.validation,
    "sp500": market.sp500,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the experiments' tables, and return 1 if any lacked its data."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(EXPERIMENTS)}; all by default")
    add("--data", type=Path, default=Path(), help="the folder of the economic and market files")
    add("--out", type=Path, default=Path("build"), help="the folder for the plot (build)")
    add("--full", action="store_true", help="use the published runs and budgets: hours")
    add("--default-only", action="store_true", help="run the default profile and baselines alone")
    add("--threads", type=int, default=1, help="they change no result")
    options = vars(parser.parse_args(arguments))
    names = options.pop("names") or list(EXPERIMENTS)
    if unknown := [name for name in names if name not in EXPERIMENTS]:
        parser.error(f"no experiment {unknown[0]!r}; choose from {', '.join(EXPERIMENTS)}")
    status = 0
    for name in names:
        study = Study(name, **options)
        try:
            print(EXPERIMENTS[name](study), study.budget(), "", sep="\n", flush=True)
        except DataError as error:
            print(f"Skipped {name}: {error}. See docs/papers.md.", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
