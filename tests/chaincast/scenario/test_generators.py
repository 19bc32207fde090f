from collections import Counter

import numpy as np
import pytest

from chaincast.scenario import load_scenario

RANDOM = {
    "parameters": {"length": 2, "high": 100},
    "network": {"topology": "ring:6", "every_link": {"capacity": {"uniform": [35, 60]}}},
    "hosts": [{"nodes": {"random": 3}, "cpu": {"choice": [4, 6, 8]}, "functions": {"random": 4}}],
    "functions": {"vnf": {"count": 8, "cpu_per_mbps": {"uniform": [0.01, 1]}, "sync_per_cpu": "10%"}},
    "services": {"s": {"random_chain": {"length": "$length"}, "per": "pair"}},
    "demands": [{"pairs": "all", "flows": {"integers": [1, 3]}, "rate": {"uniform": [0, "$high"]}, "daily": True}],
}


def chains(experiment):
    return [[function.name for function in demand.service.stages] for demand in experiment.demands]


def test_the_seed_decides_every_draw():
    first, again, other = (load_scenario(RANDOM, seed=seed) for seed in (1, 1, 2))
    assert first.network.links == again.network.links != other.network.links
    assert first.network.hosts == again.network.hosts != other.network.hosts
    assert chains(first) == chains(again) != chains(other)
    assert np.array_equal(first.series, again.series) and not np.array_equal(first.series, other.series)


def test_sweeping_one_value_redraws_nothing_else():
    base, swept = (
        load_scenario(RANDOM),
        load_scenario(RANDOM, overrides=["length=5", "high=200", "history=9", "steps=40"]),
    )
    assert (base.network.links, base.network.hosts) == (swept.network.links, swept.network.hosts)
    assert chains(base) == [chain[:2] for chain in chains(swept)]
    assert swept.series[: len(base.series)] == pytest.approx(2 * base.series[:41])
    assert swept.history == pytest.approx(2 * base.history[-9:])


def test_each_pair_has_its_own_service_which_its_flows_share():
    demands = load_scenario(RANDOM).demands
    assert set(Counter((d.ingress, d.egress) for d in demands).values()) == {1, 2, 3}
    assert len({id(d.service) for d in demands}) == len({d.service.name for d in demands}) == 30
    assert {d.service.label for d in demands} == {"s"}
    assert all(f.sync_ratio == pytest.approx(f.cpu_per_mbps / 10) for d in demands for f in d.service.stages)


def test_distributions_have_their_range_and_mean(small):
    spec = {
        "count": 4000,
        "rate": {"uniform": [2, 4]},
        "lifetime": {"exponential": "1 min"},
        "work": {"integers": [1, 3]},
    }
    demands = small(demands=[spec]).demands
    rates, lives = np.array([d.rate for d in demands]), np.array([d.departure for d in demands])
    assert 2 < rates.min() < 2.01 and 3.99 < rates.max() <= 4
    assert (lives.mean(), lives.std()) == pytest.approx((60, 60), rel=0.06)
    assert sorted(Counter(d.work for d in demands).values()) == pytest.approx([1333] * 3, rel=0.08)


def test_arrivals_follow_their_profile_and_the_run_covers_them(small):
    arrivals = {"rate": "2/s", "profile": [["0 s", 0], ["1000 s", 1], ["2000 s", 1]]}
    made = small(step="10 s", demands=[{"pairs": "random", "arrivals": arrivals, "rate": 1, "lifetime": "1 min"}])
    times = [demand.arrival for demand in made.demands]
    assert times == sorted(times)
    assert np.histogram(times, [0, 500, 1000, 2000])[0] == pytest.approx([250, 750, 2000], rel=0.15)
    assert 0 < made.steps * 10 - max(demand.departure for demand in made.demands) <= 20
    assert len({(demand.ingress, demand.egress) for demand in made.demands}) == 6


def test_arrivals_end_with_the_run_or_their_count(small):
    spec = {"arrivals": {"every": "1 min"}, "rate": 1, "booked": True, "cpu": 3}
    assert len(small(demands=[spec | {"count": 7}]).demands) == 7
    demands = small(steps="2 h", demands=[spec]).demands
    assert 6000 < demands[-1].arrival < 7200
    assert all((demand.booked, demand.work) == (demand.arrival, 3) for demand in demands)


def test_the_daily_model_has_its_mean_its_peak_and_its_noise(small):
    waves = [{"period": "24 h", "amplitude": 0.5, "peak": "15 h"}]
    made = small(
        step="1 h", history="200 d", demands=[{"rate": 10, "daily": {"waves": waves, "noise": "20%", "shift": "2 h"}}]
    )
    by_hour = made.history.reshape(200, 24)
    assert made.steps == 24
    assert by_hour.mean(axis=0) == pytest.approx(10 + 5 * np.cos((np.arange(24) - 17) * np.pi / 12), rel=0.05)
    assert (by_hour.std(axis=0) / by_hour.mean(axis=0)).mean() == pytest.approx(0.2, rel=0.05)
    capped = small(demands=[{"rate": 10, "daily": {"noise": 0, "rate_is": "peak"}}])
    assert capped.series.max() == pytest.approx(10)


def test_listed_rates_set_the_length_and_the_last_one_lasts(small):
    made = small(demands=[{"rate": [1, 2, 3], "past": [9]}, {"rate": [4, 5]}, {"rate": 6}])
    assert made.steps == 3
    assert made.schedule().rates(7, made.demands).tolist() == [3, 5, 6]
    np.testing.assert_equal(made.history, [[9, np.nan]])


def test_a_matrix_keeps_its_proportions_and_its_largest_pairs():
    whole, top = (
        load_scenario("abilene", overrides=["demands.0.daily=false", f"demands.0.count={count}"]) for count in (132, 5)
    )
    assert sum(demand.rate for demand in whole.demands) == pytest.approx(3000)
    assert [d.name for d in top.demands] == [d.name for d in sorted(whole.demands, key=lambda d: -d.rate)[:5]]


def test_pairs_leave_out_the_cloud_and_nodes_that_no_path_joins(small):
    network = {"links": [{"between": ["a", "b"]}, {"between": ["c", "d"]}], "cloud": {"nodes": ["a", "c"]}}
    made = small(network=network, demands=[{"pairs": "all", "rate": 1}])
    assert [demand.name for demand in made.demands] == ["a->b", "b->a", "c->d", "d->c"]
    assert not made.network.node("cloud").transit and made.network.host("cloud").cloud


def test_hosts_go_to_the_chosen_nodes_and_share_their_sites(small):
    assert [host.name for host in small(hosts=[{"nodes": {"top_degree": 1}, "count": 2}]).network.hosts] == [
        "b-1",
        "b-2",
    ]
    kinds = [{"name": "s", "nodes": {"random": 3}, "site_cpu": 9}, {"name": "l", "nodes": {"random": 3}}]
    network = small(network="ring:50", hosts=kinds, demands=[]).network
    assert [host.site for host in network.hosts] == [site.name for site in network.sites] * 2


def test_a_function_can_name_its_hosts(small):
    made = small(hosts=[{"nodes": "all"}], functions={"firewall": {"hosts": {"random": 2}}, "nat": {"hosts": ["c"]}})
    firewall, nat = made.services["web"].stages
    assert sum(host.allows(firewall) for host in made.network.hosts) == 2
    assert [host.name for host in made.network.hosts if host.allows(nat)] == ["c"]


def test_a_graph_has_branches_loops_and_repeated_functions(small):
    graph = {"firewall": {"nat": 0.5, "firewall#2": 0.5}, "nat": ["firewall", "out"]}
    service = small(services={"web": {"graph": graph}}).services["web"]
    assert [function.name for function in service.stages] == ["firewall", "nat", "firewall"]
    assert service.visits == pytest.approx((4 / 3, 2 / 3, 2 / 3))
    assert small(services={"web": {"graph": {"firewall": "nat"}}}).services["web"].is_chain


def test_a_table_gives_a_demand_per_row_and_names_its_own_lines(small, refusal, write):
    table = write("Source;Target;Rate;Arrival\na;c;1,5;\nc;b;2 Gb/s;10 min", "demands.csv")
    demands = small(demands=[{"table": table}]).demands
    assert [(d.ingress, d.egress, d.rate, d.arrival) for d in demands] == [("a", "c", 1.5, 0), ("c", "b", 2000, 600)]
    message = refusal(demands=[{"table": write("source,target,rate\na,x,1\na,b,-1", "bad.csv")}])
    assert 'bad.csv:2: "x" is not a node' in message and "bad.csv:3: -1 is negative" in message


def test_a_table_without_a_path_waits_for_the_trace_option(small, data):
    table = {"rate": "observed_later", "outlooks": {"peak": "peak80"}}
    sections = {
        "network": {"links": [{"between": [node, node + 1]} for node in range(1, 7)]},
        "hosts": [],
        "demands": [{"pairs": "all", "rate": 1, "table": table}],
    }
    assert len(small(**sections).demands) == 42
    made = small({"trace": data / "traffic/n7-demands.csv"}, **sections)
    assert (len(made.demands), made.demands[1].rate, made.given_outlooks["peak"]["web-2"]) == (82, 58, 76)
