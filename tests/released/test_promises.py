"""What a release has offered stays. Add to `names.json` and to the stored samples; never change or remove any."""

import inspect
import json
from pathlib import Path

import pytest
import typer.main

import chaincast
from chaincast.cli import build_app
from chaincast.runner import Runner
from chaincast.web.app import make_app
from chaincast.web.watch import Watch
from controller.metrics import Metrics
from tests.forecasting.traffic import NAMES, daily, primed
from tests.scenarios import small

HERE = Path(__file__).parent
STORED = HERE / "version-1"


def offered(folder):
    runner = Runner(chaincast.load_scenario(small()))
    runner.record(folder)
    routes = make_app(runner, Watch(runner)).openapi()["paths"]
    runner.run()
    metrics = next(observer for observer in runner.observers if isinstance(observer, Metrics))
    commands = typer.main.get_command(build_app()).commands
    public = {name: getattr(chaincast, name) for name in chaincast.__all__}
    return {
        "python": {
            name: list(inspect.signature(f).parameters) if inspect.isfunction(f) else [] for name, f in public.items()
        },
        "commands": {name: [o for p in c.params for o in p.opts if o.startswith("-")] for name, c in commands.items()},
        "routes": {path: list(methods) for path, methods in routes.items()},
        "keys": {
            "summary": list(runner.summary()),
            "step": list(runner.latest.metrics),
            "metrics": [family.name for family in metrics.registry.collect() if family.name.startswith("chaincast")],
        },
    }


def test_released_names_are_still_offered(tmp_path):
    now = offered(tmp_path)
    for kind, table in json.loads((HERE / "names.json").read_text()).items():
        for name, parts in table.items():
            assert set(parts) <= set(now[kind][name]), (kind, name)


def test_a_stored_run_opens_whole_and_its_scenario_runs(tmp_path):
    run = chaincast.open_run(STORED / "run")
    assert list(run.instances.host) == ["near"] * 3 + ["far"] * 2
    assert list(run.demands.delivered_mbps) == [4, 4, 10, 20, 20]
    assert (list(run.events.kind), len(run.links), run.summary["migrations"]) == (["migration"], 30, 1)
    assert "85.3%" in chaincast.write_report(STORED / "run", out=tmp_path / "report.html").read_text()
    assert chaincast.simulate(STORED / "run/scenario.yaml").summary["objective"] == pytest.approx(
        run.summary["objective"]
    )


def test_a_stored_comparison_opens_whole():
    table = chaincast.open_comparison(STORED / "comparison").table
    assert table[["outlook", "runs", "deadline_misses"]].values.tolist() == [["observed", 2, 1], ["oracle", 2, 0]]


def test_a_stored_model_forecasts_as_it_did():
    median = primed(daily(), saved=STORED / "model.zip").forecast(NAMES).median
    assert median[:, -1] == pytest.approx([545.4, 468.3, 422.1], rel=0.01)
