"""The default model's runs."""

from collections.abc import Mapping, Sequence

from ...history import History
from ...messages import Regime, Run
from ..base import Arrays, Model, Prediction, Spread


class TermsModel(Model):
    """Damped momentum at three strengths."""

    @property
    def memory(self) -> int:
        return self.settings.window.maximum

    def learn(self, history: History, spread: Spread) -> None:
        self.node_evaluations += len(history)

    def predict(
        self, history: History, horizon: int, ahead: Sequence[Mapping[str, float]] = ()
    ) -> Prediction | None:
        if len(history) < 5:
            return None
        before, last = history.values[-2:].tolist()
        top = [
            Run(run, last + w * (last - before), len(history), f"y[t] + {w}*(y[t] - y[t-1])")
            for run, w in enumerate((0.1, 0.2, 0.3))
        ]
        return Prediction([sum(run.forecast for run in top) / 3] * horizon, top, Regime())

    def arrays(self) -> Arrays:
        return {}

    def restore(self, arrays: Arrays) -> None:
        return
