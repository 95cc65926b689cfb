"""Seeded feeds, and what one uninterrupted engine makes of them."""

import json
import math
import random
from collections import Counter

from dyfor.config.settings import load
from dyfor.engine import Forecaster, ObservationError


class Feed:
    """Invents messages for some series, with a bad one now and then."""

    def __init__(self, series=6, *, seed=0, flaws=0.03):
        self.names = [f"series-{index}" for index in range(series)]
        self.sent = []
        self._random, self._flaws, self._steps = random.Random(seed), flaws, Counter()
        self._engines, self._forecasts, self._refused = {}, [], []

    def take(self, count):
        """Return more pairs of name and message."""
        new = [self._next(self._random.choice(self.names)) for _ in range(count)]
        self.sent += new
        return new

    def lines(self, count):
        return b"".join(message + b"\n" for _, message in self.take(count))

    def expected(self):
        """Return the forecasts of all that was taken, and the refusals, as pairs in order."""
        settings = load()
        for name, message in self.sent[len(self._forecasts) + len(self._refused) :]:
            if name not in self._engines:
                self._engines[name] = Forecaster(series=name, settings=settings.for_series(name))
            fields = json.loads(message)
            try:
                result = self._engines[name].update(fields["value"], fields["time"])
                self._forecasts.append((name, result.to_json()))
            except ObservationError as error:
                self._refused.append((name, error.reason))
        return self._forecasts, self._refused

    def expected_lines(self):
        return b"".join(message + b"\n" for _, message in self.expected()[0])

    def _next(self, name):
        step = self._steps[name] = self._steps[name] + 1
        value = round(50 + 10 * math.sin(step / 2) + self._random.gauss(0, 1), 3)
        if self._random.random() < self._flaws:
            step, value = self._random.choice([(step - 3, value), (step, math.nan), (step, "?")])
        return name, json.dumps({"series": name, "time": step, "value": value}).encode()


def by_series(pairs):
    grouped = {}
    for name, item in pairs:
        grouped.setdefault(name, []).append(item)
    return grouped
