"""A run as the terminal shows it: a row per step while it goes, and the summary."""

from __future__ import annotations

from math import isnan
from typing import Any

from rich import box
from rich.status import Status
from rich.table import Table
from rich.text import Text

from chaincast.cli.common import err, out, printable
from chaincast.runner import Runner
from controller.step import Step

_COLUMNS = (  # heading, width
    ("step", 7), ("expected", 9), ("measured", 9), ("served", 11), ("VNFs", 5), ("replicas", 9), ("moves", 6),
    ("delay", 8), ("lost", 7), ("decide", 7),
)  # fmt: skip
_UNITS = ("", "Mb/s", "Mb/s", "demands", "", "", "", "ms", "%", "ms")
_ALWAYS_SHOWN = ("refusal", "warning", "note")
_STYLES = {
    "migration": "cyan",
    "replication": "green",
    "fault": "red",
    "drop": "red",
    "refusal": "red",
    "warning": "yellow",
}
_EVENTS_PER_STEP = 3


class StepTable:
    """Writes to standard error. A run that nobody watches gets only a counter and the first few warnings."""

    def __init__(self, runner: Runner, watched: bool) -> None:
        self._runner, self._watched = runner, watched
        self._status = Status("", console=err)
        self._said: set[str] = set()
        runner.observers.append(self._show)
        runner.progress = self._say

    def __enter__(self) -> StepTable:
        if err.is_terminal:
            self._status.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._status.stop()

    def _say(self, text: str) -> None:
        self._status.update(text)
        if self._watched and not err.is_terminal and text not in self._said:
            self._said.add(text)
            err.print(text + "...")

    def _show(self, step: Step) -> None:
        steps = self._runner.experiment.steps
        if err.is_terminal:
            self._status.update(f"Step {min(step.number + 2, steps)} of {steps}")
        if not self._watched:
            for event in step.journal.events:
                if event.kind in _ALWAYS_SHOWN and event.message not in self._said and len(self._said) < 5:
                    self._said.add(event.message)
                    err.print(printable(f"Step {step.number}: {event.message}"), style="yellow", soft_wrap=True)
            return
        if step.number == 0:
            self._introduce()
        m, probes = step.metrics, step.measurement.probes.values()
        sent, delays = sum(probe.sent for probe in probes), [p.delay for p in probes if p.delay is not None]
        lost = (
            sum(p.lost for p in probes) / sent
            if sent
            else 1 - m["delivered_mbps"] / m["offered_mbps"]
            if m["offered_mbps"]
            else 0
        )
        _row(
            f"{step.number + 1}/{steps}", m["expected_mbps"], m["offered_mbps"], f"{m['served']}/{m['demands']}",
            m["instances"], m["replicas"], m["migrations"], sum(delays) / len(delays) * 1e3 if delays else m["mean_delay_ms"],
            f"{max(lost, 0):.2%}"[:-1], m["decision_ms"],
        )  # fmt: skip
        events = sorted(step.events, key=lambda event: event.kind not in _ALWAYS_SHOWN)
        for event in events[:_EVENTS_PER_STEP]:
            err.print(" " * 9 + printable(event.message), style=_STYLES.get(event.kind, "dim"), soft_wrap=True)
        if len(events) > _EVENTS_PER_STEP:
            err.print(" " * 9 + f"and {len(events) - _EVENTS_PER_STEP} more events", style="dim")

    def _introduce(self) -> None:
        experiment, testbed = self._runner.experiment, self._runner.testbed
        err.print(
            printable(f"{experiment.name}: policy {experiment.policy}, outlook {experiment.control.outlook}"),
            style="bold",
        )
        if testbed:
            err.print(
                f"A step of {experiment.rules.step_seconds:g} s takes {testbed['step_seconds']:g} s; 1 Mb/s is sent as "
                f"{testbed['rate_scale']:.3g} Mb/s. "
                + ", ".join(
                    f"{key.replace('_', ' ')}: {value}" for key, value in testbed.items() if isinstance(value, str)
                ),
                soft_wrap=True,
            )
        _row(*(heading for heading, _ in _COLUMNS), style="bold")
        _row(*_UNITS, style="dim")


def _row(*cells: Any, style: str | None = None) -> None:
    line = "".join(number(cell).rjust(width) for cell, (_, width) in zip(cells, _COLUMNS, strict=True))
    err.print(line, style=style, soft_wrap=True)


def number(value: Any) -> str:
    """Three or four significant figures, without an exponent for large ones."""
    if value is None or (isinstance(value, float) and isnan(value)):
        return "-"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"


def print_summary(runner: Runner) -> None:
    s = runner.summary()
    lines = {
        "Steps": s["steps"],
        "Acceptance": f"{s['acceptance']:.1%} ({s['requests']:,} demands, {s['rejected']:,} rejected, {s['dropped']:,} dropped)",
        "Delivered": f"{number(s['delivered_mbit'])} of {number(s['offered_mbit'])} Mb",
        "Migrations": s["migrations"],
        "Replications": s["replications"],
        "Mean delay": f"{number(s['mean_delay_ms'])} ms",
        "Deadline misses": s["deadline_misses"],
        "Violations": s["violations"],
        "Refused plans": s["plans_refused"] and f"{s['plans_refused']} (the last: {s['last_refusal']})",
        "Profit": (s["revenue"] or s["cost"]) and f"{number(s['profit'])} (revenue {number(s['revenue'])}, cost {number(s['cost'])})",
        "Energy": s["energy_wh"] and f"{number(s['energy_wh'])} Wh",
        "Survival": s["survival"] is not None and f"{s['survival']:.1%} of sampled demands (a resource breaks with probability at most {number(s['violation_bound'])})",
        "Solver gap": s["gap"] is not None and f"{s['gap']:.2%}",
        "Objective": s["objective"],
        "Decision": f"{number(s['decision_ms_median'])} ms (median)",
    }  # fmt: skip
    if runner.live:
        lines["Mean delay"] += f" measured, {number(s['modelled_delay_ms'])} ms modelled"
        lines["Packets"] = (
            f"{s['packets_sent']:,} sent, {s['packets_lost']:,} lost, {s['packets_bypassed']:,} bypassed a function"
        )
    optional = ("Refused plans", "Profit", "Energy", "Survival", "Solver gap")
    table = Table.grid(padding=(0, 2))
    for label, value in lines.items():
        if value or label not in optional:
            table.add_row(Text(label, "bold"), Text(printable(number(value))))
    out.print(
        printable(f"{s['scenario']}: policy {s['policy']}, outlook {s['outlook']}, seed {s['seed']}"), style="bold"
    )
    out.print(table)
    if runner.live:
        _print_fidelity(runner)
    out.print(printable(f"Run folder: {runner.folder}"), soft_wrap=True)


def _print_fidelity(runner: Runner) -> None:
    rows = sorted(runner.fidelity.rows(), key=lambda row: -row["packets_sent"])[:5]
    table = Table("demand", "delay, ms", "loss, %", "utilisation, %", box=box.SIMPLE_HEAD)
    table.title, table.caption = "Modelled / measured, for the largest demands", "All demands are in fidelity.csv."
    for row in rows:
        pairs = [
            " / ".join(number(row[key] and row[key] * scale) for key in (f"modelled_{name}", f"measured_{name}"))
            for name, scale in (("delay_ms", 1), ("loss", 100), ("utilisation", 100))
        ]
        table.add_row(Text(printable(row["demand"])), *pairs)
    out.print(table)
