"""The recent rates of a changing set of named series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

DAY = 86_400.0
WEEK = 7 * DAY
MOST_STEPS = 4_608  # bounds the memory of a run with very short steps: 16 days of 5 min
HIGHEST = 1e15  # a rate beyond this is no measurement, and its sums would overflow single precision


@dataclass(frozen=True)
class Clock:
    step_seconds: float
    found_season: float | None = None  # in steps, if the traffic itself has shown one

    @property
    def season_steps(self) -> float:
        """Steps after which traffic repeats: as a rule a day's, or a week's where a step is over half a day."""
        return self.found_season or max(1.0, (DAY if self.step_seconds <= DAY / 2 else WEEK) / self.step_seconds)

    @property
    def season(self) -> int:
        return round(self.season_steps)

    def season_lags(self, count: int) -> np.ndarray:
        """The steps back to the same time 1, 2, ... `count` seasons ago."""
        return np.rint(np.arange(1, count + 1) * self.season_steps).astype(np.intp)


@dataclass(frozen=True)
class Past:
    """All that a model may know at a forecast origin."""

    rates: np.ndarray  # [steps, series], at least one step, NaN for a gap
    last: np.ndarray  # [series]: the last value measured, however long ago; NaN if none
    time: float  # when the next step starts, in seconds since the epoch
    step_seconds: float = 0.0
    names: tuple[str, ...] = ()  # of the series; given to a user's forecaster only

    def filled(self, steps: int | None = None) -> np.ndarray:
        """A copy of the last `steps` rows at most, or of all, with each gap filled from before it, or else after."""
        rates = carried_forward(self.rates if steps is None else self.rates[max(0, len(self.rates) - steps) :])
        rates = carried_forward(rates[::-1])[::-1]
        return np.where(np.isnan(rates), self.last, rates)


def cleaned(rates: np.ndarray | Sequence[float]) -> np.ndarray:
    """The rates, with a gap for whatever cannot be a rate."""
    values = np.asarray(rates, dtype=np.float64)
    return np.where((values >= 0) & (values <= HIGHEST), values, np.nan)


def carried_forward(rates: np.ndarray) -> np.ndarray:
    """Each gap filled with the value before it, if there is one."""
    rows = np.where(np.isnan(rates), 0, np.arange(len(rates), dtype=np.int32)[:, None])
    return np.take_along_axis(rates, np.maximum.accumulate(rows, axis=0), axis=0)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some columns of a history as it stood. Nothing is copied until it is read."""

    rates: np.ndarray  # [steps, every column]
    columns: np.ndarray

    def recent(self, steps: int | None = None) -> np.ndarray:
        """The last `steps` rows at most, or all, read-only."""
        rows = self.rates if steps is None else self.rates[max(0, len(self.rates) - steps) :]
        in_order = np.array_equal(self.columns, np.arange(len(self.columns)))
        found = rows[:, : len(self.columns)] if in_order else rows.take(self.columns, axis=1)
        found.flags.writeable = False
        return found


class History:
    """The last `keep` steps, or as many as `most_values` allows.

    Each series has a column, and a forgotten series' column goes to the next new one.
    """

    def __init__(self, keep: int, most_values: int | None = None) -> None:
        self._keep, self._most_values = keep, most_values
        self.columns: dict[str, int] = {}
        self.last = np.empty(0)  # [width], in full precision so that a steady rate is forecast exactly
        self._rates = np.empty((0, 0), dtype=np.float32)
        self._end = 0
        self._free: list[int] = []

    @property
    def width(self) -> int:
        return len(self.last)

    @property
    def keep(self) -> int:
        return min(self._keep, self._most_values // max(self.width, 1) + 1) if self._most_values else self._keep

    @property
    def rates(self) -> np.ndarray:
        return self._rates[max(0, self._end - self.keep) : self._end]

    def admit(self, names: Sequence[str]) -> np.ndarray:
        """The column of each name, made if need be."""
        new = list(filterfalse(self.columns.__contains__, names))
        if len(new) > len(self._free):
            width, extra = self.width, max(len(new) - len(self._free), self.width // 4)
            self._rates = np.pad(self._rates, ((0, 0), (0, extra)), constant_values=np.nan)
            self.last = np.pad(self.last, (0, extra), constant_values=np.nan)
            self._free[:0] = reversed(range(width, width + extra))
        for name in new:
            self.columns[name] = self._free.pop()
        return np.fromiter(map(self.columns.__getitem__, names), np.intp, len(names))

    def append(self, columns: np.ndarray, rates: np.ndarray) -> None:
        """Add the steps rates[steps, columns]. Other columns get gaps."""
        if not len(rates):
            return
        newest = rates[0] if len(rates) == 1 else carried_forward(rates)[-1]
        gaps = np.isnan(newest)
        self.last[columns] = np.where(gaps, self.last[columns], newest) if np.count_nonzero(gaps) else newest
        rates = rates[-self.keep :] if len(rates) > 1 else rates
        if self._end + len(rates) > len(self._rates):
            kept = self.rates
            self._rates = np.pad(kept, ((0, len(rates) + 64 + len(kept) // 8), (0, 0)), constant_values=np.nan)
            self._end = len(kept)
        self._rates[self._end : self._end + len(rates), columns] = rates
        self._end += len(rates)

    def forget(self, names: Iterable[str]) -> np.ndarray:
        """Drop these series, and return the columns that they had."""
        columns = np.array([self.columns.pop(name) for name in names if name in self.columns], dtype=np.intp)
        self._rates[:, columns] = np.nan
        self.last[columns] = np.nan
        self._free.extend(columns.tolist())
        return columns
