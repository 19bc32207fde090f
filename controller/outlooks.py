"""Turns what has been measured into what the policy is told about the coming steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count, repeat
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from chaincast.controller.settings import Control, OutlookName
from chaincast.forecasting.history import MOST_STEPS, Excerpt, History, cleaned
from chaincast.forecasting.tail import LEVELS
from chaincast.placement.model import Demand, Floats
from chaincast.placement.model.outlook import Outlook, Tail

if TYPE_CHECKING:
    from chaincast.forecasting.online import OnlineForecaster

PEAK_SHARE = 0.8
_UNKNOWN = np.array([np.nan])
_MOST_VALUES = 8_000_000  # in the history of a run without a forecaster: 32 MB

Future = Callable[[int, Sequence[Demand]], Floats]
"""The true rates of the demands at a step. Only the `oracle` outlook is given one."""


def horizon_of(control: Control) -> int:
    """The steps that an outlook must reach."""
    return control.two_phase or max(control.horizon, control.period, control.cover or 1)


class Outlooks:
    """Until a demand has been measured, every outlook but `oracle` gives its declared rate."""

    def __init__(
        self,
        control: Control,
        names: Sequence[str] = (),
        history: Floats | None = None,
        forecaster: OnlineForecaster | None = None,
        future: Future | None = None,
        given: Mapping[str, float] | None = None,
    ) -> None:
        """`given` holds rates by demand that replace those of the first outlook."""
        self._control, self._forecaster, self._future, self._given = control, forecaster, future, given or {}
        self._known: dict[str, tuple[float, float]] = {}  # the last and the highest rate of demands not aligned
        self._history = forecaster.history if forecaster else History(MOST_STEPS, _MOST_VALUES)
        if history is not None and len(history):
            if not forecaster:
                columns = self._history.admit(names)
                self._history.append(columns, cleaned(history[-self._history.keep :]))
            for name, column in zip(names, history.T, strict=True):
                if len(seen := column[~np.isnan(column)]):
                    self._known[name] = seen[-1], seen.max()
        self._demands: Sequence[Demand] = ()
        self._names: list[str] = []
        self._columns = np.zeros(0, dtype=np.intp)  # of the demands in the history
        self._last = self._highest = self._declared = self._deviations = np.zeros(0)

    def observe(self, demands: Sequence[Demand], rates: Floats) -> None:
        """Take in one step's measurement. NaN means not measured."""
        self._align(demands)
        self._last, self._highest = np.where(np.isnan(rates), self._last, rates), np.fmax(self._highest, rates)
        if self._forecaster:
            self._forecaster.observe(self._names, rates)
        else:
            self._history.append(self._columns, cleaned(rates)[None])

    def restart(self, name: str) -> None:
        """Forget the demand's past, as when it has left or declared a new rate."""
        self._known.pop(name, None)
        self._forget([name])
        if name in self._names:
            self._last[self._names.index(name)] = self._highest[self._names.index(name)] = np.nan
            self._columns = self._history.admit(self._names)

    def latest(self, demands: Sequence[Demand]) -> Floats:
        """The last measured rates."""
        self._align(demands)
        return np.where(np.isnan(self._last), self._declared, self._last)

    def outlook(self, step: int, demands: Sequence[Demand]) -> Outlook:
        control = self._control
        name = "observed" if control.two_phase and step else control.outlook
        expected, upper, note = self._look(name, step, demands)
        if control.two_phase:
            expected, upper = expected[-1:], upper[-1:]
        if self._given and not step:
            expected = upper = np.array(
                [[self._given.get(name, rate) for name, rate in zip(self._names, row, strict=True)] for row in expected]
            )
        cover = control.cover or control.period
        rates = expected[:cover].max(axis=0) if cover > 1 else expected[0]
        deviations = upper[:cover].max(axis=0) - rates if control.deviations == "forecast" else self._deviations
        past, tail = Excerpt(self._history.rates, self._columns), None
        if name == "forecast" and self._forecaster and not control.two_phase and not (self._given and not step):
            tail = Tail(LEVELS, partial(self._forecaster.evidence(self._columns).quantiles, expected))
        carried = rates * (1 + control.headroom)
        return Outlook(carried, np.maximum(deviations, 0.0), expected, upper, name, note, tail, past.recent)

    def _look(self, name: OutlookName, step: int, demands: Sequence[Demand]) -> tuple[Floats, Floats, str]:
        horizon, level = horizon_of(self._control), self.latest(demands)
        if name == "oracle" and self._future:
            truth = np.array([self._future(step + ahead, demands) for ahead in range(horizon)])
            return truth, truth, ""
        if name == "forecast" and self._forecaster and len(demands):
            forecast = self._forecaster.forecast(self._names)
            expected = np.where(np.isnan(forecast.median), level, forecast.median)
            return expected, np.fmax(forecast.upper, expected), forecast.note
        if name == "peak":
            level = np.where(np.isnan(self._highest), level, PEAK_SHARE * self._highest)
        flat = level[None].repeat(horizon, axis=0)
        return flat, flat, ""

    def _align(self, demands: Sequence[Demand]) -> None:
        """Make the arrays follow these demands."""
        if demands is self._demands:
            return
        names, before = list(map(attrgetter("name"), demands)), dict(zip(self._names, count()))
        rows = np.fromiter(map(before.pop, names, repeat(-1)), np.intp, len(names))  # -1 is the NaN that is appended
        self._last, self._highest = (np.concatenate((old, _UNKNOWN))[rows] for old in (self._last, self._highest))
        for row in (rows < 0).nonzero()[0].tolist() if self._known else ():
            self._last[row], self._highest[row] = self._known.pop(names[row], (np.nan, np.nan))
        if before:
            self._forget(list(before))
        self._demands, self._names, self._columns = demands, names, self._history.admit(names)
        self._declared = np.fromiter(map(attrgetter("rate"), demands), float, len(names))
        self._deviations = np.fromiter(map(attrgetter("deviation"), demands), float, len(names))

    def _forget(self, names: Sequence[str]) -> None:
        (self._forecaster or self._history).forget(names)
