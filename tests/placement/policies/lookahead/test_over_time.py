"""Whole runs: what is started, kept and moved from step to step."""

from itertools import count
from unittest.mock import Mock

import numpy as np
import pytest
import yaml

import chaincast
from chaincast import Outlook, State, Tail
from chaincast.placement.policies.lookahead import robustness, search
from chaincast.placement.policies.lookahead.kernel.search import improve
from chaincast.placement.policies.lookahead.policy import Lookahead
from chaincast.placement.policies.lookahead.uncertainty import tail_of
from chaincast.runner import Runner
from chaincast.scenario import load_scenario

DEAR_MIGRATION = """
version: 1
step: 1 s
steps: 22
network: {links: [{between: [a, b]}]}
hosts: [{node: a, cpu: 10}, {node: b, cpu: 10}]
queueing: {model: none}
control: {retry_rejected: false}
functions:
  pin: {shared: false, replicable: false, hosts: [a]}
  other: {shared: false, replicable: false, hosts: [b]}
  free: {shared: false, replicable: false}
services: {on_a: {chain: [pin]}, on_b: {chain: [other]}, any: {chain: [free]}}
demands:
  - {name: x, service: on_b, rate: 9, departure: 1}
  - {name: y, service: any, rate: 6}
  - {name: z, service: on_a, rate: 6, arrival: 2}
"""


def steps_of(scenario, **options):
    runner, steps = Runner(load_scenario(scenario, **{"policy": "lookahead", **options})), []
    runner.observers.append(steps.append)
    runner.run()
    assert runner.summary()["plans_refused"] == 0
    return runner.summary(), steps


def ring(nodes="abcde", hosts="bce", demands=(("a", "d", 30), ("b", "e", 40), ("c", "a", 20)), scale=1.0):
    pairs = zip(nodes, [*nodes[1:], nodes[0]], strict=True)
    return {
        "version": 2,
        "network": {"links": [{"between": [a, b], "capacity": 100 * scale, "delay": "2 ms"} for a, b in pairs]},
        "hosts": [{"name": f"h{node}", "node": node, "cpu": 100 * scale} for node in hosts],
        "functions": {"firewall": {"cpu_per_mbps": 1}, "nat": {"cpu_per_mbps": 0.5}},
        "services": {"web": {"chain": ["firewall", "nat"], "deadline": "50 ms"}},
        "demands": [
            {"name": f"d{i + 1}", "service": "web", "from": a, "to": b, "rate": rate * scale, "daily": True}
            for i, (a, b, rate) in enumerate(demands)
        ],
    }


def random_ring(seed):
    random = np.random.default_rng(seed)
    nodes = "abcdefgh"[: random.integers(4, 9)]
    hosts = random.choice(list(nodes), random.integers(3, len(nodes)), replace=False).tolist() if nodes[4:] else "abc"
    ends = (random.choice(list(nodes), 2, replace=False).tolist() for _ in hosts)
    demands = [(*pair, float(random.uniform(15, 40))) for pair in ends]
    return {**ring(nodes, hosts, demands, 10.0 ** (seed % 3)), "step": "30 min", "steps": 48}


@pytest.mark.parametrize(("weight", "migrations", "accepted"), [(1e6, 0, 2), (1e9, 0, 2), (3000, 0, 2), (500, 1, 3)])
def test_a_migration_is_made_only_if_the_rejections_that_it_saves_cost_more(weight, migrations, accepted):
    scenario = {**yaml.safe_load(DEAR_MIGRATION), "objective": {"rejections": 100, "migrations": weight}}
    summary, _ = steps_of(scenario)
    assert (summary["migrations"], summary["accepted_requests"]) == (migrations, accepted)


@pytest.mark.parametrize(
    ("scenario", "seed"), [*((ring(), s) for s in range(3)), *((random_ring(s), s) for s in range(6))]
)
def test_on_a_ring_it_migrates_and_loses_no_more_than_greedy(scenario, seed):
    ours, greedy = (steps_of(scenario, seed=seed, policy=policy)[0] for policy in ("lookahead", "greedy"))
    assert ours["migrations"] <= greedy["migrations"]
    assert ours["undelivered_mbit"] <= greedy["undelivered_mbit"] + 1e-6 * ours["offered_mbit"]


def test_knowing_the_future_does_no_harm():
    settings = {"control.horizon": 6, "control.forecast_model": "seasonal", "history": "2 d", "step": "30 min"}
    for seed in range(3):
        oracle, forecast = (
            chaincast.simulate(ring(), steps=48, seed=seed, outlook=outlook, overrides=settings).summary["objective"]
            for outlook in ("oracle", "forecast")
        )
        assert oracle <= forecast


@pytest.mark.parametrize("version", [1, 2])
def test_where_the_objective_does_not_care_the_route_is_the_shortest_and_stays(version):
    scenario = {
        "version": version,
        "network": {"topology": "topohub:sndlib/abilene"},
        "hosts": [{"nodes": "all", "cpu": 1000}],
        "functions": {"firewall": {"shared": False}},
        "services": {"web": {"chain": ["firewall"]}},
        "demands": [{"service": "web", "from": "NYCMng", "to": "LOSAng", "rate": 30, "daily": True}],
        "objective": {"instances": 1, "migrations": 0, "delay": 0},
        "steps": 12,
    }
    _, steps = steps_of(scenario)
    [route] = {route for step in steps for route in step.plan.routes.values()}
    assert route[0].path + route[1].path[1:] == ("NYCMng", "WASHng", "ATLAng", "HSTNng", "LOSAng")


def pool(rates, tmp_path, **control):
    """Instances of 50 Mb/s that take three steps to start."""
    trace = tmp_path / "trace.csv"
    trace.write_text("time,a->b\n" + "".join(f"{300 * step},{rate}\n" for step, rate in enumerate(rates)))
    scenario = {
        "version": 2,
        "network": {"links": [{"between": ["a", "b"]}]},
        "hosts": [{"node": "a", "cpu": 5000}],
        "functions": {"firewall": {"instance_cpu": 50, "start_time": "15 min"}},
        "services": {"edge": {"chain": ["firewall"]}},
        "demands": [{"pairs": "trace"}],
        "queueing": {"model": "none"},
        "objective": {"instances": 1, "undelivered": 10},
        "history": 0,
        "control": {"horizon": 12, **control},
    }
    summary, steps = steps_of(scenario, trace=trace)
    return summary, [len(step.plan.instances) for step in steps]


def test_instances_start_just_in_time_and_outlast_a_gap_only_if_it_is_shorter_than_a_start(tmp_path):
    rates = [40] * 5 + [140] * 2 + [40] * 2 + [140] * 2 + [40] * 6 + [90] * 2
    summary, held = pool(rates, tmp_path, outlook="oracle")
    assert summary["undelivered_mbit"] == pytest.approx(0, abs=1e-6)
    assert held == [1] * 2 + [3] * 9 + [1] * 3 + [2] * 5


def test_a_pool_keeps_instances_for_bursts_that_return(tmp_path):
    rates = ([40] * 7 + [140]) * 8
    summary, held = pool(rates, tmp_path, outlook="observed")
    assert set(held[24:]) == {3}
    assert summary["undelivered_mbit"] <= 2 * 90 * 300


BESIDE_A_CLOUD = {
    "network": {"links": [{"between": ["a", "b"]}], "cloud": True},
    "hosts": [{"node": "a", "cpu": 100}],
    "functions": {"firewall": {}},
    "services": {"edge": {"chain": ["firewall"]}},
    "demands": [{"pairs": "trace"}],
}


def trace_of(tmp_path, rates):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,a->b\n" + "".join(f"{300 * step},{rate}\n" for step, rate in enumerate(rates)))
    return trace


def test_a_place_that_had_to_be_taken_again_is_not_left_again_soon(tmp_path):
    """A short burst overflows into the cloud every 64 steps, and a migration costs as much as 20 instance-steps."""
    rates = [150 if step % 64 == 63 else 40 + step % 3 for step in range(640)]
    trace = trace_of(tmp_path, rates)
    scenario = BESIDE_A_CLOUD | {
        "version": 2,
        "queueing": {"model": "none"},
        "objective": {"instances": 1, "cloud": 15, "migrations": 20, "rejections": 1e4},
        "history": 120,
    }
    _, steps = steps_of(scenario, trace=trace, outlook="oracle")
    left = [step.number for step in steps if step.evaluation.migrations]
    assert 2 <= len(left) <= 4 and np.diff(left)[-1] > 128, left  # eight bursts


@pytest.mark.parametrize(("steps", "caution", "cloud"), [(50, 1, 1), (1, 1, 0), (50, 0, 0)])
def test_it_plans_for_past_peaks_only_with_caution_and_while_they_can_still_come(tmp_path, steps, caution, cloud):
    """The traffic fits the host now. In the past, every fourth step needed the cloud."""
    rates = [150 if step % 4 == 1 else 40 for step in range(400)]
    trace = trace_of(tmp_path, rates)
    scenario = BESIDE_A_CLOUD | {
        "version": 1,
        "objective": {"migrations": 1, "replications": 1, "cloud": 1},
        "policy_options": {"lookahead": {"caution": caution}},
        "history": 300,
    }
    _, (first, *_) = steps_of(scenario, trace=trace, outlook="observed", steps=steps)
    assert first.metrics["cloud_instances"] == cloud


def test_in_two_phases_it_plans_for_the_forecast_and_not_for_the_weeks_peak():
    def cloud(outlook):
        return chaincast.simulate("carpio-n7", policy="lookahead", outlook=outlook, seed=1000).summary[
            "cloud_instances"
        ]

    assert cloud("oracle") < 0.7 * cloud("peak")


def test_only_a_first_plan_that_will_stand_for_long_gets_more_search(monkeypatch):
    def strides(steps, *overrides):
        monkeypatch.setattr(search, "improve", counted := Mock(wraps=improve))
        runner = Runner(load_scenario("abilene", outlook="observed", steps=steps, overrides=overrides))
        with runner.started():
            runner.step()
        return counted.call_count

    assert strides(18) > 3 * max(strides(3), strides(18, "objective.migrations=1"))


def test_a_tail_is_cut_off_a_little_beyond_the_recent_peak():
    expected, past = np.array([[100.0]]), np.array([[90.0], [300.0], [100.0]])
    wild = Tail(np.array([0.5, 0.8, 0.99]), lambda weights: np.array([[[100.0, 110.0, 5000.0]]]))
    outlook = Outlook(expected[0], np.zeros(1), expected, expected, past=lambda steps: past[-steps:], tail=wild)
    assert tail_of(outlook).of(np.eye(1)).ravel().tolist() == [100, 110, 300 + 4 * 10]


def test_with_seconds_a_search_for_a_higher_gamma_gets_as_long_as_the_first(monkeypatch):
    experiment, budgets, ticks = load_scenario("nguyen-clos"), Mock(wraps=search.Budget), count()
    monkeypatch.setattr(search, "Budget", budgets)
    monkeypatch.setattr(robustness, "ENOUGH", 2)
    state = State(experiment.network, tuple(experiment.demands), experiment.rules, clock=lambda: next(ticks))
    Lookahead(seconds=5).plan(state, Outlook.declared(state.demands))
    first, second, *_ = (call.args[1] for call in budgets.call_args_list)
    assert second >= first + 5
