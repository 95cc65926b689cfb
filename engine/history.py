"""The bounded past of a series: all that a model may read."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from .messages import Observation

MAX_INPUTS = 64
MAX_INPUT_NAME = 128
NO_TIME = -(2**62)
"""Stands in `History.seconds` for an observation that has no date."""

Integers = NDArray[np.int64]

_SPARE = 64


def undated(count: int) -> tuple[Integers, Integers]:
    """Return `History.upcoming` for a series that has no dates."""
    return np.arange(1, count + 1), np.full(count, NO_TIME)


class History:
    """The latest observations, oldest first. An append takes constant time on average."""

    def __init__(self) -> None:
        self.count = 0
        """The number of observations accepted so far, kept or not."""
        self.names: list[tuple[str, bool]] = []
        """Each input's name, and whether it is known a step ahead, in order of first appearance."""
        self.cycles: tuple[int, ...] = ()
        """The seasons that the series' calendar suggests."""
        self.step_days = 0.0
        """The mean length of a step in days, closed times included, or 0 if there are no dates."""
        self.upcoming: Callable[[int], tuple[Integers, Integers]] = undated
        """For so many next observations, the steps from the latest to each, and its `seconds`."""
        self.revision = 0
        """It changes when rows that are already kept are corrected."""
        self._first = self._end = 0
        self._since_negative = 0
        self._arrays: dict[str, NDArray[Any]] = {
            "values": np.zeros(0),
            "steps": np.zeros(0, np.int32),
            "seconds": np.zeros(0, np.int64),
            "inputs": np.zeros((0, 0)),
        }

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def values(self) -> NDArray[np.float64]:
        """The observed values."""
        return self._arrays["values"][self._first : self._end]

    @property
    def steps(self) -> NDArray[np.int32]:
        """The steps of the calendar from the observation before to each: 1 unless any is missed."""
        return self._arrays["steps"][self._first : self._end]

    @property
    def seconds(self) -> Integers:
        """Each observation's time on the wall clock, in seconds since 1970, or `NO_TIME`."""
        return self._arrays["seconds"][self._first : self._end]

    def last(self, array: Literal["values", "steps", "seconds"]) -> Any:
        """Return the latest entry of one of those three, which is faster than indexing it."""
        return self._arrays[array].item(self._end - 1)

    @property
    def interest(self) -> NDArray[np.float64]:
        """What one unit of cash earned between the observation before and each."""
        earned = self._arrays.get("interest")
        return np.zeros(len(self)) if earned is None else earned[self._first : self._end]

    @property
    def inputs(self) -> NDArray[np.float64]:
        """A row for each of `names` and a column for each observation, NaN where it was missing.

        An input known ahead stands in the column of the observation that brought it, so a model
        reads every input alike and still never looks ahead.
        """
        return self._arrays["inputs"][self._first : self._end].T

    @property
    def floor(self) -> float:
        """The least value to expect: a series that has not been negative is not forecast to be."""
        return 0.0 if self._since_negative >= self._end - self._first else -math.inf

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return sum(array.nbytes for array in self._arrays.values())

    def append(
        self,
        observation: Observation,
        missed: int,
        interest: float,
        keep: int,
        seconds: int = NO_TIME,
    ) -> None:
        """Add an observation, and forget all but the latest `keep`."""
        self._first = max(self._first, self._end + 1 - keep)
        if self._end == len(self._arrays["values"]):
            self._reallocate(len(self) + min(len(self) + 8, _SPARE))
        arrays, row = self._arrays, self._end
        arrays["values"][row], arrays["seconds"][row] = observation.value, seconds
        arrays["steps"][row] = min(missed + 1, 2**31 - 1)
        if interest and "interest" not in arrays:
            arrays["interest"] = np.zeros(len(arrays["values"]))
        if "interest" in arrays:
            arrays["interest"][row] = interest
        self._end, self.count = row + 1, self.count + 1
        self._since_negative = 0 if observation.value < 0 else self._since_negative + 1
        if self.names or observation.inputs or observation.ahead:
            arrays["inputs"][row] = np.nan
            self.set_inputs(observation.inputs, ahead=False)
            self.set_inputs(observation.ahead, ahead=True)

    def set_inputs(self, inputs: Mapping[str, float | list[float]], *, ahead: bool) -> None:
        """Write inputs into the latest column. Of a list, only the first value belongs there."""
        for name in sorted(inputs):  # The order of a message's fields must not matter.
            table = self._arrays["inputs"]
            if (name, ahead) not in self.names:
                self.names = [*self.names, (name, ahead)]
                table = self._arrays["inputs"] = np.hstack(
                    [table, np.full((len(table), 1), np.nan)]
                )
            given = inputs[name]
            value = given[0] if isinstance(given, list) else given
            table[self._end - 1, self.names.index((name, ahead))] = value

    def correct_steps(self, steps: NDArray[np.int32]) -> None:
        """Replace `steps`, when more is known of the calendar."""
        if not np.array_equal(steps, self.steps):
            self.steps[:] = steps
            self.revision += 1

    def until(self, length: int) -> Self:
        """Return a view that ends after the first `length` observations kept."""
        past = copy.copy(self)
        past._arrays = dict(self._arrays)
        past.count, past._end = self.count - len(self) + length, self._first + length
        past._find_negative()
        return past

    def with_inputs_ahead(self, inputs: Mapping[str, float]) -> Self:
        """Return a view in which these inputs of the next step came with the latest observation."""
        view = copy.copy(self)
        view._arrays = self._arrays | {"inputs": self._arrays["inputs"].copy()}
        view.set_inputs(inputs, ahead=True)
        return view

    def without_new_inputs(self, count: int) -> Self:
        """Return a view that has only the first `count` inputs."""
        if len(self.names) <= count:
            return self
        view = copy.copy(self)
        view._arrays = self._arrays | {"inputs": self._arrays["inputs"][:, :count].copy()}
        view.names = self.names[:count]
        return view

    def between(self, start: int, end: int) -> tuple[NDArray[Any], ...]:
        """Return the values, steps, seconds and inputs after observation `start`, up to `end`.

        Unlike in `inputs`, each observation has a row.
        """
        arrays, rows = (
            self._arrays,
            slice(self._end - self.count + start, self._end - self.count + end),
        )
        return (
            arrays["values"][rows],
            arrays["steps"][rows],
            arrays["seconds"][rows],
            arrays["inputs"][rows],
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the kept rows. Times are given as differences, which compress well."""
        kept = {name: array[self._first : self._end] for name, array in self._arrays.items()}
        return kept | {"seconds": np.diff(kept["seconds"], prepend=0)}

    def restore(
        self, count: int, names: list[tuple[str, bool]], arrays: Mapping[str, NDArray[Any]]
    ) -> None:
        """Take what `arrays` returned. Raises `ValueError` if the parts do not fit together."""
        rows, known = len(arrays["values"]), [*self._arrays, *({"interest"} & set(arrays))]
        self._arrays = {name: arrays[name] for name in known}
        self._arrays["seconds"] = np.cumsum(arrays["seconds"])
        whole = all(len(array) == rows for array in self._arrays.values())
        if not whole or arrays["inputs"].shape[1] != len(names) or not bool(count) <= rows <= count:
            raise ValueError("its history does not match its inputs or its count")
        self.count, self.names, self._first, self._end = count, names, 0, rows
        self._find_negative()

    def _find_negative(self) -> None:
        negative = np.flatnonzero(self.values < 0)
        self._since_negative = len(self) - 1 - int(negative[-1]) if len(negative) else len(self)

    def _reallocate(self, capacity: int) -> None:
        rows = len(self)
        for name, array in self._arrays.items():
            self._arrays[name] = np.empty((capacity, *array.shape[1:]), array.dtype)
            self._arrays[name][:rows] = array[self._first : self._end]
        self._first, self._end = 0, rows
