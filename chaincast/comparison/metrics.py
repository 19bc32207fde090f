"""The numbers that a comparison is about: their names, their labels, and their means over the seeds."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, sqrt
from statistics import fmean, stdev
from typing import Any

from chaincast.controller.scoreboard import Scoreboard
from chaincast.errors import InputError, did_you_mean
from chaincast.units import number

Record = dict[str, Any]

_UNITS = {"_mbit": "Mb", "_mbps": "Mb/s", "_wh": "Wh", "_w": "W", "_seconds": "s"}
_SHARES = (
    "acceptance", "acceptance_by_service", "request_acceptance", "loss", "instance_utilisation", "survival",
    "heavy_acceptance", "heavy_utilisation",
    "violation_bound",
)  # fmt: skip


def _known() -> list[str]:
    return [*(k for k, value in Scoreboard().summary().items() if not isinstance(value, str)), "loss", "run_seconds"]


def is_metric(metric: str) -> bool:
    return metric.partition(".")[0] in _known()


def check_metric(metric: str, option: str) -> None:
    if not is_metric(metric):
        raise InputError(f'{option}: "{metric}" is not a key of the summary.{did_you_mean(metric, _known())}')


def numbers_of(summary: Record) -> dict[str, float]:
    """A summary's numbers, and its `loss`. One inside a table is named like `acceptance_by_service.web`."""
    flat = dict(summary)
    for key, table in summary.items():
        if isinstance(table, dict):
            flat |= {f"{key}.{name}": value for name, value in table.items()}
    if summary.get("offered_mbit"):
        flat.setdefault("loss", round(summary["undelivered_mbit"] / summary["offered_mbit"], 12))
    return {key: value for key, value in flat.items() if isinstance(value, int | float) and key != "seed"}


def is_share(metric: str) -> bool:
    return metric.partition(".")[0] in _SHARES


def label(metric: str) -> str:
    """A summary's key as an axis label, with its unit."""
    words = metric.replace("_by_service.", " of ").split("_")
    if "ms" in words:
        return " ".join(word for word in words if word != "ms") + " (ms)"
    unit = _UNITS.get("_" + words[-1])
    return f"{' '.join(words[:-1])} ({unit})" if unit else " ".join(words)


def interval(values: Sequence[float], least: float = -inf, most: float = inf) -> Record:
    """The mean and its 95% interval by Student's t, whose ends stay within the bounds. One value has no interval."""
    mean = fmean(values)
    if len(values) < 2:
        return {"mean": mean, "ci95": None, "low": None, "high": None, "n": 1}
    half = t_95(len(values)) * stdev(values) / sqrt(len(values))
    return {
        "mean": mean,
        "ci95": half,
        "low": max(least, mean - half),
        "high": min(most, mean + half),
        "n": len(values),
    }


def t_95(count: int) -> float:
    """How many standard errors a 95% interval reaches each way from the mean of so many values."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def possible(metric: str, values: Sequence[float]) -> tuple[float, float]:
    """The least and the most that the metric's mean can be."""
    return -inf if metric == "profit" or min(values) < 0 else 0.0, 1.0 if is_share(metric) else inf


def shown(metric: str, value: Record | None) -> str:
    """A mean and its interval, as `12.3 ± 0.4`; as `12 (0 to 52)` where that would reach the impossible."""
    if not value:
        return "-"
    factor, sign = (100, "%") if is_share(metric) else (1, "")

    def text(amount: float) -> str:
        close = is_share(metric) and 0.9995 <= amount < 1 - 1e-9  # must not read as 100%
        return ">99.9%" if close else number(amount * factor) + sign

    if not value["ci95"] or value["ci95"] <= 1e-9 * abs(value["mean"]):
        return text(value["mean"])
    if value["high"] - value["low"] < 2 * value["ci95"] * (1 - 1e-6):
        return f"{text(value['mean'])} ({text(value['low'])} to {text(value['high'])})"
    half = float(f"{value['ci95'] * factor:.2g}")
    return f"{text(value['mean'])} ± {number(half)}{sign}"
