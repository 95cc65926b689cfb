"""Seeded series of several kinds, and ways to run a forecaster over them."""

import numpy as np


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def seasonal(count, season=12, seed=0):
    return 10 + 3 * np.sin(np.arange(count) * 2 * np.pi / season) + 0.2 * noise(count, seed)


def walk(count, seed=0):
    return 100 + noise(count, seed).cumsum()


def messages(forecaster, values):
    return [forecaster.update(value) for value in values]


def errors(sent):
    """The error in each value, by its index. The first had no forecast."""
    forecasts = [sent[0].value] + [message.forecasts[0].value for message in sent[:-1]]
    return np.array([message.value for message in sent]) - forecasts


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
