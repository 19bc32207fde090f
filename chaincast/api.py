"""Runs, from Python. The arguments are the command line's options; `overrides` stands for `--set`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from chaincast.experiment import Experiment
from chaincast.runner import Runner
from chaincast.runs import Run
from chaincast.runs.writer import claim_folder
from chaincast.scenario import load_scenario
from placement.policy import Policy

ScenarioSource = str | Path | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]


def simulate(
    scenario: ScenarioSource,
    *,
    policy: str | Policy | None = None,
    outlook: str | None = None,
    trace: str | Path | None = None,
    steps: int | None = None,
    seed: int | None = None,
    overrides: Overrides = (),
    out: str | Path | None = None,
    allow_code: bool = False,
) -> Run:
    """Run a scenario (a file, a bundled name or a mapping) in simulation. Without `out`, nothing is written."""
    experiment, own = _load(scenario, policy, outlook, trace, steps, seed, overrides, allow_code)
    runner = Runner(experiment, own)
    return _run(runner, None if out is None else claim_folder(Path(out), experiment.name))


def emulate(
    scenario: ScenarioSource,
    *,
    policy: str | Policy | None = None,
    outlook: str | None = None,
    trace: str | Path | None = None,
    steps: int | None = None,
    seed: int | None = None,
    overrides: Overrides = (),
    out: str | Path | None = None,
    allow_code: bool = False,
) -> Run:
    """Run a scenario on the Mininet testbed. It needs root. Without `out`, the run gets a new folder in ./runs."""
    experiment, own = _load(scenario, policy, outlook, trace, steps, seed, overrides, allow_code)
    runner = Runner(experiment, own, live=True, allow_code=allow_code)
    return _run(runner, claim_folder(None if out is None else Path(out), experiment.name))


def _load(
    scenario: ScenarioSource,
    policy: str | Policy | None,
    outlook: str | None,
    trace: str | Path | None,
    steps: int | None,
    seed: int | None,
    overrides: Overrides,
    allow_code: bool,
) -> tuple[Experiment, Policy | None]:
    own, name = (policy, None) if isinstance(policy, Policy) else (None, policy)
    if isinstance(name, type):
        raise TypeError(f"policy takes a name or an object: pass {name.__name__}(), not the class")
    experiment = load_scenario(
        scenario, overrides=overrides, trace=trace, steps=steps, seed=seed, policy=name, outlook=outlook,
        allow_code=allow_code,
    )  # fmt: skip
    return replace(experiment, policy=type(own).__name__) if own else experiment, own


def _run(runner: Runner, folder: Path | None) -> Run:
    runner.record(folder)
    runner.run()
    runner.require_a_plan()
    return runner.result()
