"""The scores in words and tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

from .errors import counted
from .scoring import Figures, Result

BASELINES = {"last_value": "last value", "seasonal": "last season"}

_SHOWN_STEPS = 12
_TRADING = {
    "total_return": ("Return", "+.2%"),
    "annualised_return": ("Annualised", "+.2%"),
    "sharpe": ("Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "max_drawdown": ("Maximum drawdown", ".2%"),
    "exposure": ("Exposure", ".0%"),
    "trades": ("Trades", ","),
    "hit_rate": ("Hit rate", ".0%"),
    "costs_paid": ("Costs paid", ".2%"),
}


class Grid(NamedTuple):
    """A table of text."""

    header: list[str]
    rows: list[list[str]]


def shown(number: float | None, spec: str = "") -> str:
    """Write a figure: four significant digits by default, and a dash if it is undefined."""
    if number is None:
        return "–"
    if not spec:
        return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"
    if spec.endswith("%") and 10 <= abs(number) < 1e5:
        return format(number, f"{spec.partition('.')[0]},.0%")
    return format(number, spec) if abs(number) < 1e5 or spec == "," else f"{number:.2e}"


def verdict(results: Sequence[Result]) -> tuple[str, list[str]]:
    """Return a headline, and a few sentences that back it."""
    if len(results) == 1:
        return verdict_on(results[0].figures)
    against = [each.figures["baselines"]["last_value"] for each in results]
    tally = Counter(each["verdict"] for each in against)
    lines = [
        f"Worse on {tally['worse']:,}, and within noise on {tally['unclear']:,}. "
        "Chance alone makes about one series in twenty look better or worse."
    ]
    if ratios := [each["rmse_ratio"] for each in against if each["rmse_ratio"]]:
        lines.append(f"RMSE is {geometric_mean(ratios):.3f} of the last value's (geometric mean).")
    if traded := [each.figures["trading"] for each in results if each.figures.get("trading")]:
        wins = sum((each["total_return"] or 0) > (each["buy_and_hold"] or 0) for each in traded)
        lines.append(f"After costs, the signals beat buy-and-hold on {wins:,} of {len(traded):,}.")
    return f"Better than the last value on {tally['better']:,} of {len(results):,} series", lines


def verdict_on(figures: Figures) -> tuple[str, list[str]]:
    """Return the headline and sentences of one series."""
    if not figures["scored"]:
        return "No rows to score", []
    lines = [
        _comparison(name, each) for name, each in figures["baselines"].items() if each["scored"]
    ]
    if figures["warming"] > figures["observations"] / 2:
        lines.append(f"The model was still warming up for {counted(figures['warming'], 'row')}.")
    if figures["coverage"] is not None:
        lines.append(f"The interval held {figures['coverage']:.1%} of the values.")
    if trading := figures.get("trading"):
        own, holding = (shown(trading[key], "+.2%") for key in ("total_return", "buy_and_hold"))
        lines.append(f"After costs, the signals returned {own} and buy-and-hold {holding}.")
    elif "trading" in figures:
        lines.append("Nothing was traded: that takes signals, and values that are all above zero.")
    return _headline(figures["baselines"]), lines


def accuracy(figures: Figures) -> Grid:
    """Tabulate one series' errors, for a spread of its steps."""
    steps = figures["steps"]
    chosen = [*steps[: -1 : (len(steps) - 1) // _SHOWN_STEPS + 1], steps[-1]]
    names = ["RMSE", "MAE", "MASE", "MAPE", "NMSE", "α", "1−β", "Covered", "Width"]
    specs = {"rmse": "", "mae": "", "mase": ".3f", "mape": ".1%", "nmse": ".3f", "alpha": ".3f"}
    specs |= {"one_minus_beta": ".3f", "coverage": ".1%", "interval_width": ""}
    rows = [[str(e["step"]), *(shown(e[key], spec) for key, spec in specs.items())] for e in chosen]
    return Grid(["Step", *names], rows)


def overview(results: Sequence[Result]) -> Grid:
    """Tabulate the series, a row each."""
    traded = any("trading" in each.figures for each in results)
    header = ["Series", "Rows", "RMSE", "÷ last value", "p", "Verdict", "Covered"]
    rows = []
    for each in results:
        figures, against = each.figures, each.figures["baselines"]["last_value"]
        row = [each.track.name, f"{figures['observations']:,}", shown(figures["rmse"])]
        row += [shown(against["rmse_ratio"], ".3f"), shown(against["p_value"], ".3f")]
        row += [against["verdict"], shown(figures["coverage"], ".0%")]
        trading = figures.get("trading") or {}
        returns = [shown(trading.get(key), "+.1%") for key in ("total_return", "buy_and_hold")]
        rows.append(row + returns * traded)
    return Grid(header + ["Return", "Held"] * traded, rows)


def trading(figures: Figures) -> tuple[Grid, str]:
    """Tabulate a series' trading beside buy-and-hold, and say on what terms."""
    both = (figures, figures["buy_and_hold_statistics"])
    rows = [[name, *(shown(e[key], spec) for e in both)] for key, (name, spec) in _TRADING.items()]
    terms = (
        f"Cost {figures['cost'] * 100:g}% a trade, delay {counted(figures['delay'], 'row')}, "
        f"annualised at {shown(figures['periods_per_year'])} rows a year."
    )
    return Grid(["", "Signals", "Buy and hold"], rows), terms


def _headline(baselines: Figures) -> str:
    last = baselines["last_value"]["verdict"]
    seasonal = baselines.get("seasonal", {"scored": 0})
    if last == "worse":
        return "Worse than the last value"
    if last == "unclear":
        return "No clear difference from the last value"
    if not seasonal["scored"]:
        return "Better than the last value"
    if seasonal["verdict"] == "better":
        return "Better than repeating the last value or the last season"
    rival = "worse than" if seasonal["verdict"] == "worse" else "not clearly better than"
    return f"Better than the last value, but {rival} the last season"


def _comparison(name: str, against: Figures) -> str:
    baseline, rows = f"repeating the {BASELINES[name]}", counted(against["scored"], "row")
    if against["rmse_ratio"] is None:
        return f"Over {rows}, {baseline} makes no error."
    change = against["rmse_ratio"] - 1
    size = (
        f"{shown(abs(change), '.1%')} {'above' if change > 0 else 'below'}"
        if change
        else "equal to"
    )
    p = against["p_value"]
    if p is None:
        test = "too few rows to test" if change else "nothing to test"
    else:
        test = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        test += ", which could be noise" * (against["verdict"] == "unclear")
    return f"RMSE is {size} that of {baseline}, over {rows} ({test})."
