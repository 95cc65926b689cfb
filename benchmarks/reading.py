"""Time and memory to read a file, as it grows tenfold, beside pandas told the file's layout."""

import argparse
import multiprocessing
import resource
import tempfile
import time
import timeit
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import pandas as pd

from dyfor.replay.reading import read

START = datetime(2020, 1, 1)
GERMAN = str.maketrans(",.", ".,")

# Each layout's header, a row from its number, time and value, and what pandas must be told.
LAYOUTS = {
    "Clean": (
        "time,value",
        lambda row, at, value: f"{at},{value:.2f}",
        {"parse_dates": ["time"]},
    ),
    "Long, 500 series": (
        "unique_id,ds,y",
        lambda row, at, value: f"shop {row % 500},{START + timedelta(row // 500):%F},{value:.2f}",
        {"parse_dates": ["ds"]},
    ),
    "Price bars": (
        "time,open,high,low,close,volume",
        lambda row, at, value: f"{at:%FT%T}Z" + f",{value:.2f}" * 4 + f",{row % 997}",
        {"parse_dates": ["time"]},
    ),
    "Epochs": (
        "timestamp,value",
        lambda row, at, value: f"{1_600_000_000 + 60 * row},{value:.2f}",
        {},
    ),
    "German spreadsheet": (
        "Datum;Wert",
        lambda row, at, value: f"{at:%d.%m.%Y %H:%M};" + f"{value:,.2f}".translate(GERMAN),
        {"sep": ";", "decimal": ",", "thousands": "."}
        | {"parse_dates": ["Datum"], "date_format": "%d.%m.%Y %H:%M"},
    ),
}
TYPED = ("Clean", "Long, 500 series")
"""These layouts are also read from Parquet."""


def write(file: Path, layout: str, rows: int) -> None:
    """Write a file with a value each minute."""
    header, line, _ = LAYOUTS[layout]
    random = Random(0)
    with file.open("w") as out:
        print(header, file=out)
        for row in range(rows):
            print(line(row, START + timedelta(minutes=row), random.uniform(500, 5000)), file=out)


def to_parquet(file: Path, layout: str) -> Path:
    """Write a file again as Parquet, with the types that pandas gives it."""
    pd.read_csv(file, **LAYOUTS[layout][2]).to_parquet(file.with_suffix(".parquet"))
    return file.with_suffix(".parquet")


def measure(file: Path, layout: str) -> tuple[float, float, float]:
    """Return dyfor's CPU seconds and the megabytes that it adds, and pandas' CPU seconds."""

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def peer() -> object:
        typed = file.suffix == ".parquet"
        return pd.read_parquet(file) if typed else pd.read_csv(file, **LAYOUTS[layout][2])

    def seconds(call: Callable[[], object]) -> float:
        # The best of three leaves out the imports that either side makes on its first call.
        return min(timeit.repeat(call, timer=time.process_time, repeat=3, number=1))

    memory = peak()
    return seconds(lambda: read(file)), peak() - memory, seconds(peer)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the larger file")
    largest = parser.parse_args().rows
    print("| Layout | Rows | CPU s | µs a row | Peak MB added | pandas, CPU s | Ratio |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    # Each measure has a new process, since a peak of memory never comes down.
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        file = Path(folder, "data.csv")
        for layout in LAYOUTS:
            for rows in (largest // 10, largest):
                write(file, layout, rows)
                files = {layout: file}
                if layout in TYPED:
                    files[f"{layout}, as Parquet"] = pool.apply(to_parquet, (file, layout))
                for name, each in files.items():
                    seconds, memory, peer = pool.apply(measure, (each, layout))
                    cost = f"{seconds:.2f} | {seconds / rows * 1e6:.1f} | {memory:.0f} | {peer:.2f}"
                    print(f"| {name} | {rows:,} | {cost} | {seconds / peer:.1f} |", flush=True)


if __name__ == "__main__":
    main()
