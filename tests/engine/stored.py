"""Snapshots of format 1, one for each profile, which every later release must open whole.

`python -m tests.engine.stored` rewrites the files. Once a format is released, they never change.
"""

import json
from pathlib import Path
from typing import get_args

import msgspec

from dyfor.config.model import Profile
from dyfor.engine import Forecaster
from tests.engine.models.small import small
from tests.engine.series import noise, seasonal

FOLDER = Path(__file__).parent / "format-1"
SEEN = 150


def observe(forecaster, step):
    """Feed one row of a series with a season, a change of regime, a gap and two inputs."""
    value = seasonal(200)[step] if step < 110 else 10 + 4 * (-1) ** step + noise(200)[step]
    time = 1_700_000_000 + 3600 * (step + (step > 60))
    return forecaster.update(value, time, {"temp": noise(200, 1)[step]}, {"promo": step % 5})


def described(forecaster):
    return msgspec.to_builtins(forecaster.describe())


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for profile in get_args(Profile):
        horizon = {"horizon": 3}
        model = Forecaster(**horizon) if profile == "default" else small(profile, model=horizon)
        for step in range(SEEN):
            observe(model, step)
        (FOLDER / f"{profile}.snapshot").write_bytes(model.to_bytes())
        (FOLDER / f"{profile}.json").write_text(json.dumps(described(model), indent=1) + "\n")
