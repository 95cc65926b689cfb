"""How fast dyfor is: `python -m benchmarks.speed [--quick] [PART ...]`.

Needs the `dev` and `bench` extras, Linux and a quiet machine. `cores_on_kafka` also needs Java and
Maven. `--quick` only shows that everything runs.
"""

import argparse

from benchmarks.speed.cores import cores, cores_on_kafka
from benchmarks.speed.evolution import interpreter, same_error, whole_evolution
from benchmarks.speed.forecasting import cost_and_accuracy, starting
from benchmarks.speed.growth import long_stream, scaling, threads
from benchmarks.speed.ticks import ticks

PARTS = {
    part.__name__: part
    for part in (
        whole_evolution,
        same_error,
        interpreter,
        cost_and_accuracy,
        starting,
        ticks,
        threads,
        cores,
        cores_on_kafka,
        scaling,
        long_stream,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.quick)


if __name__ == "__main__":
    main()
