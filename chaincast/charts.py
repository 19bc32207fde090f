"""A chart as data, drawn to SVG or PNG for a paper, or listed for a spreadsheet."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")  # colour-blind safe
_DASHES = ("-", "--", ":", "-.")
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "chaincast",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}

Values = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    name: str
    x: Sequence[float | str]
    y: Values
    low: Values | None = None  # an interval around `y`
    high: Values | None = None


@dataclass(frozen=True)
class Chart:
    """`points` joins a few points that have error bars; `lines` are long, with bands; `bars` has one bar per series."""

    name: str  # for its files
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    kind: Literal["lines", "points", "bars"] = "lines"

    def rows(self) -> Iterator[dict[str, Any]]:
        for series in self.series:
            for i, (x, y) in enumerate(zip(series.x, series.y, strict=True)):
                row = {"series": series.name, **({self.x_label: x} if self.x_label else {}), self.y_label: y}
                yield row | ({"low": series.low[i], "high": series.high[i]} if series.low and series.high else {})

    def draw(self, file_format: Literal["svg", "png"] = "svg") -> bytes:
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks, and labels too long to lay out
            height = 1.2 + 0.35 * len(self.series) if self.kind == "bars" else 3.4 + 0.07 * len(self.series)
            figure = Figure(figsize=(6.4, height), layout="constrained")
            axes = figure.subplots()
            axes.set_title(self.title, loc="left", fontweight="bold")
            if self.kind == "bars":
                self._bars(axes)
            else:
                self._curves(figure, axes)
            drawn = io.BytesIO()
            figure.savefig(
                drawn, format=file_format, dpi=150, metadata={"Date": None} if file_format == "svg" else None
            )
        return drawn.getvalue()

    def _bars(self, axes: Any) -> None:
        for i, series in enumerate(self.series):
            y, errors = _numbers(series.y), _errors(series)
            axes.barh([i], y, xerr=errors, color=COLOURS[i % len(COLOURS)], height=0.6, capsize=3)
        axes.set_yticks(range(len(self.series)), [_short(series.name) for series in self.series])
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.set_xlabel(self.y_label)

    def _curves(self, figure: Any, axes: Any) -> None:
        handles = []
        for i, series in enumerate(self.series):
            style = {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i // len(COLOURS) % len(_DASHES)]}
            if self.kind == "points":
                handles.append(
                    axes.errorbar(series.x, _numbers(series.y), _errors(series), marker="o", ms=4, capsize=3, **style)
                )
                continue
            handles += axes.plot(
                series.x, _numbers(series.y), lw=1.4, marker="." if len(series.x) < 3 else None, **style
            )
            if series.low and series.high:
                axes.fill_between(
                    series.x, _numbers(series.low), _numbers(series.high), color=style["color"], alpha=0.15, lw=0
                )
        axes.set_xlabel(self.x_label)
        axes.set_ylabel(self.y_label)
        if len(self.series) > 1:
            figure.legend(handles, [_short(series.name) for series in self.series], loc="outside lower center", ncols=3)


def _numbers(values: Values) -> list[float]:
    return [float("nan") if value is None else value for value in values]


def _errors(series: Series) -> list[list[float]] | None:
    if not series.low or not series.high:
        return None
    y = _numbers(series.y)
    return [
        [abs(bound - middle) for bound, middle in zip(_numbers(side), y, strict=True)]
        for side in (series.low, series.high)
    ]


def _short(name: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= 40 else text[:39] + "…"
