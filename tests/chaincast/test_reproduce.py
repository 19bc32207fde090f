import csv
import json

import pytest

import chaincast
from chaincast.comparison import open_comparison
from chaincast.comparison.sweep import Sweep
from chaincast.policies import make_policy
from chaincast.reproduction import PAPERS, probes, reproduce, studies_of
from chaincast.reproduction.study import Plot, Study
from chaincast.runner import Runner
from chaincast.scenario import load_scenario
from tests.scenarios import small, write


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def probed(probe, scenario, policy, *overrides):
    found = chaincast.compare(scenario, [policy], seeds=1, overrides=overrides, probe=probe, jobs=1)
    return found.cells[0]["summary"]


def test_a_figure_is_redrawn_and_more_policies_extend_its_study(cli, tmp_path):
    command = "reproduce", "agarwal", "--quick", "--only", "7a", "--jobs", 1, "--json", "--policy"
    assert cli(*command, "affinity").status == 0
    folder = tmp_path / "runs" / "reproduce-agarwal-quick"
    before = open_comparison(folder / "chain-latency").cells
    (study,) = json.loads(cli(*command, "consolidate,affinity").out)["studies"]
    assert all(cell in open_comparison(folder / "chain-latency").cells for cell in before)
    assert (tmp_path / study["figures"][0]).read_bytes().startswith(b"%PDF")
    drawn = rows(folder / "figures" / "fig-7a-max_delay_ratio.csv")
    # Six queues share one host's spare 80 Mb/s; or two each share 160, and two links are crossed.
    together, apart = 6 * 6 / 80, 6 * 2 / 160
    assert {(row["series"], row["latency"]): float(row["delay over deadline"]) * 0.3 for row in drawn} == pytest.approx(
        {
            ("consolidate", "50ms"): together,
            ("consolidate", "400ms"): together,
            ("affinity", "50ms"): apart + 0.1,
            ("affinity", "400ms"): apart + 0.8,
        }
    )


@pytest.mark.parametrize("paper", PAPERS)
def test_every_study_has_settings_that_its_scenario_and_policies_take(paper):
    for study in studies_of(paper, quick=True):
        sweep = Sweep(study.sweep, study.policies)
        *_, (point, policy) = sweep.points(study.policies)
        lighter = {
            "carpio-n45": ["demands.0.pairs=random", "history=1"],
            "carpio-n7": ["history=1"],
            "golkarifard-large": ["network.topology=ring:32"],
        }.get(study.scenario, [])
        changes = [*study.settings, *sweep.overrides(point, policy), *lighter]
        options = load_scenario(study.scenario, overrides=changes, steps=1).policy_options
        assert all(make_policy(name, options) for name in study.policies)


def test_a_course_over_time_its_range_and_the_delays_are_drawn(tmp_path):
    # The host serves 10 Mb/s, so the second request is refused.
    demands = [
        {"service": "web", "from": "a", "to": "b", "rate": rate, "arrival": f"{10 * step} s"}
        for step, rate in enumerate((6, 7, 2))
    ]
    scenario = small(
        hosts=[{"node": "a", "cpu": 10}], functions={"f": {}}, services={"web": {"chain": ["f"]}}, demands=demands,
        step="10 s", steps=3,
    )  # fmt: skip
    plots = [Plot("1", "throughputs", "y", "over time"), Plot("2", "acceptances", "y", "range")]
    plots += [Plot("3", "delays", "ms", "distribution")]
    reproduce(
        Study("s", str(write(tmp_path, scenario)), ["greedy"], 1, plots, probe=probes.Course), tmp_path, {}, jobs=1
    )
    course, spread, delays = (rows(path) for path in sorted((tmp_path / "figures").glob("*.csv")))
    assert [(float(row["time (s)"]), float(row["y"])) for row in course] == [(0, 6), (10, 6), (20, 8)]
    assert {row["series"]: float(row["y"]) for row in spread} == {"most": 1, "median": 1, "least": 0}
    assert float(delays[-1]["ms"]) - float(delays[0]["ms"]) == pytest.approx(0.99 * (12 / 2 - 12 / 4))


def test_peis_heavy_load_is_measured_in_the_papers_times_alone():
    arrivals = {1000: 6, 1500: 7, 2000: 2, 3500: 1}  # the host serves 10 Mb/s, so the second is refused
    demands = [{"from": "a", "to": "b", "rate": rate, "arrival": time} for time, rate in arrivals.items()]
    scenario = small(hosts=[{"node": "a", "cpu": 10}], demands=demands, step="500 s", steps=8)
    runner, probe = Runner(load_scenario(scenario)), probes.Course()
    runner.observers.append(probe)
    runner.run()
    assert (probe.summary()["heavy_acceptance"], probe.summary()["heavy_throughput_mbps"]) == (0.5, 7.5)


def test_the_probes_measure_what_the_papers_do():
    parts = probed(probes.DelayParts, "agarwal-chain", "affinity")
    assert (parts["traversing_ms"], parts["processing_ms"]) == pytest.approx((100, 75))
    kinds = probed(probes.VmKinds, "golkarifard-small", "maxsr", "link_delay=7ms")
    assert kinds["on_small_vms"] + kinds["on_medium_vms"] == pytest.approx(
        1 - kinds["undelivered_mbit"] / kinds["offered_mbit"]
    )
    (study,) = studies_of("head-to-head", ["nguyen-clos-large"])
    power = probed(probes.Power, study.scenario, "first-fit", "chains=1", *study.settings)
    assert power["power_w"] == pytest.approx(power["mean_power_w"] + 21 * 30)


def test_the_head_to_head_pairs_lookahead_with_the_papers_method_on_fresh_seeds(cli):
    command = "reproduce", "head-to-head", "--quick", "--only", "golkarifard-small", "--jobs", 1, "--json"
    (study,) = json.loads(cli(*command).out)["studies"]
    (paired,) = study["differences"]
    assert (paired["policy"], paired["baseline"]["policy"], paired["pairs"]) == ("lookahead", "maxsr", 2)
    assert {study["measure"], "request_acceptance", "mean_delay_ms", "loss", "migrations"} <= paired["metrics"].keys()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pie"], "They are agarwal, carpio"),
        (["pei", "--only", "99"], 'no study or figure "99"'),
        (["pei", "--policy", "greedy"], 'do not run "greedy"'),
        (["pei", "--data", "."], "holds no coronet-conus.graphml"),
    ],
)
def test_bad_input_is_named_before_anything_runs(cli, tmp_path, arguments, message):
    outcome = cli("reproduce", *arguments)
    assert outcome.status == 2 and message in outcome.err and not (tmp_path / "runs").exists()
