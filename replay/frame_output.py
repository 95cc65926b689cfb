"""Results as pandas frames, in dyfor's own layout or in the one that Nixtla's libraries share."""

from typing import Any

import numpy as np
import pandas as pd

from ..config.model import ModelSettings
from ..engine.times import SECOND
from .backtest_log import BacktestLog
from .forecasting import SeriesForecast
from .frame_input import Input
from .reading.table import text_of
from .series import Dataset, Floats, Times
from .storage import levels_of
from .writing import COLUMNS, POSITIONS, quantile_column

MODEL = "dyfor"


def backtest_frame(log: BacktestLog, *, with_cutoff: bool = False) -> pd.DataFrame:
    """Return the rows of `dyfor replay --out` for one series."""
    row = np.repeat(np.arange(len(log)), log.horizon)
    step = np.tile(np.arange(1, log.horizon + 1), len(log))
    width = 3 + len(log.predictions.levels)
    pieces = [np.empty((0, width)), *(piece.reshape(-1, width) for _, piece in log.by_target())]
    times = _index(log.times)
    columns = {"series": log.name, "time": times[row], "step": step, "actual": log.values[row]}
    columns |= {"position": pd.Series(log.exposure[row]).map(POSITIONS).astype(object)}
    columns |= _predictions(np.concatenate(pieces), log.settings)
    frame = pd.DataFrame(dict.fromkeys(COLUMNS) | columns).infer_objects()
    return frame.assign(cutoff=times[np.maximum(row - step, 0)]) if with_cutoff else frame


def forecast_frame(result: SeriesForecast) -> pd.DataFrame:
    """Return the rows of `dyfor forecast --out` for one series."""
    known = pd.Series(_index(Times.parsed(result.times) or result.past_times[:0]))
    steps = range(len(result.times))
    columns = {"series": result.name, "time": known.reindex(steps), "step": np.array(steps) + 1}
    return pd.DataFrame(columns | _predictions(result.predictions, result.settings))


def as_nixtla(frame: pd.DataFrame, given: Input, dataset: Dataset, settings: ModelSettings) -> Any:
    """Rename the columns as statsforecast does, with ids and times that join onto the caller's."""
    level = f"{100 * settings.model.interval:g}"
    names = {"series": "unique_id", "time": "ds", "cutoff": "cutoff", "actual": "y"}
    names |= {"forecast": MODEL, "lower": f"{MODEL}-lo-{level}", "upper": f"{MODEL}-hi-{level}"}
    for each in levels_of(settings.model.quantiles):
        names[quantile_column(each)] = f"{MODEL}-q-{100 * float(each):g}"
    present = [name for name in names if name in frame]
    frame = frame.loc[frame["forecast"].notna(), present].rename(columns=names)
    like = {}  # The caller's own column for each of the result's, whose type it should have.
    if (ids := _sole_column(given, dataset.series_columns)) is not None:
        original = {text_of(each): each for each in ids.unique()}
        if set(frame["unique_id"]) <= original.keys():
            frame["unique_id"], like["unique_id"] = frame["unique_id"].map(original), ids
    if (times := _sole_column(given, dataset.time_columns)) is not None:
        first = times.head(1).to_numpy()
        for name in {"ds", "cutoff"}.intersection(frame.columns):
            like[name] = times
            if frame[name].dtype.kind == "M" and first.dtype.kind in "iu" and first[0] < 10_000:
                frame[name] = frame[name].dt.year.astype(np.int64)
    return (_as_polars if given.is_polars else _as_pandas)(frame.reset_index(drop=True), like)


def _sole_column(given: Input, names: list[str]) -> Any:
    """Return the frame's column that has a role, if just one has it."""
    column = given.column(names[0]) if len(names) == 1 else None
    return column if hasattr(column, "head") else None


def _as_pandas(frame: pd.DataFrame, like: dict[str, Any]) -> pd.DataFrame:
    for name, column in like.items():
        if name == "unique_id" or column.dtype.kind == frame[name].dtype.kind:
            frame[name] = frame[name].astype(column.dtype)
    return frame


def _as_polars(frame: pd.DataFrame, like: dict[str, Any]) -> Any:
    import polars as pl

    columns = []
    for name, column in frame.items():
        zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
        values = (column.dt.tz_localize(None) if zoned else column).to_numpy()
        series = pl.Series(
            str(name), values.tolist() if values.dtype == object else values, nan_to_null=True
        )
        series = series.dt.replace_time_zone("UTC") if zoned else series
        dtype = like[str(name)].dtype if name in like else None
        if dtype is not None and (
            name == "unique_id" or dtype.is_temporal() == series.dtype.is_temporal()
        ):
            series = series.cast(dtype)
        columns.append(series)
    return pl.DataFrame(columns)


def _predictions(predictions: Floats, settings: ModelSettings) -> dict[str, Any]:
    quantiles = map(quantile_column, levels_of(settings.model.quantiles))
    return dict(zip(["forecast", "lower", "upper", *quantiles], predictions.T, strict=True))


def _index(times: Times) -> "pd.Index[Any]":
    if times.form == "step":
        return pd.Index(times.at / SECOND if (times.at % SECOND).any() else times.at // SECOND)
    index = pd.DatetimeIndex(times.at.astype("datetime64[us]"))
    return index.tz_localize("UTC") if times.form == "zoned" else index
