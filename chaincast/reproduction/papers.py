"""The studies of the five papers, and those that hold `lookahead` against each paper's own method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from chaincast.reproduction.probes import SWITCH_IDLE_W, Course, DelayParts, EdgeUse, Power, VmKinds
from chaincast.reproduction.study import Plot, Study

CORONET, COGENT, N7_DEMANDS = "coronet-conus.graphml", "Cogentco.gml", "n7-demands.csv"

_ALWAYS_ON = [
    f"network.nodes.{layer}.{key}"
    for layer in range(3)
    for key in ("idle_power=0 W", f"peak_power={60 - SWITCH_IDLE_W} W")
]


def _carpio() -> list[Study]:
    outlooks, fits = ("observed", "peak", "forecast"), ("greedy", "first-fit", "random-fit")
    counts = "migrations", "replications", "cloud_instances"
    lengths = {"length": range(1, 11)}
    capacities = {"server_cpu": (250, 500, 750, 1000, 1500, 2000, 2500, 3000)}
    # The MILP stops after column generation, so that its results do not depend on the machine.
    milp = ["policy_options.migration-milp.gap=1", "policy_options.migration-milp.time_limit=400"]
    n7 = Study("", "carpio-n7", ["migration-milp"], 3, outlooks=outlooks, settings=milp, probe=EdgeUse)
    n45 = Study("", "carpio-n45", ["greedy"], 3, outlooks=outlooks, probe=EdgeUse, quick={"seeds": 1})

    def use(figure: str) -> list[Plot]:
        shares = [
            Plot(f"{figure}{part}", f"{of}_utilisation", share=True) for part, of in (("a", "link"), ("b", "server"))
        ]
        return [*shares, Plot(f"{figure}c", "mean_delay_ms")]

    def second_placements(study: Study, policies: tuple[str, ...]) -> Study:
        first = [f"policy_options.{name}.first_placement={policies[0]}" for name in policies[1:]]
        return replace(study, policies=policies, outlooks=["forecast"], settings=[*study.settings, *first])

    def only(term: str, part: str) -> Study:
        weights = [
            f"objective.{name}={1 if name == term else 0.001}" for name in ("migrations", "replications", "cloud")
        ]
        plots = [Plot(f"10{part}", metric) for metric in counts]
        return replace(n7, name=f"n7-least-{term}", plots=plots, sweep=lengths, settings=[*milp, *weights])

    n7_all, n45_all = second_placements(n7, ("migration-milp", *fits)), second_placements(n45, fits)
    moves = [Plot(f"11{part}", metric) for part, metric in zip("abc", counts, strict=True)]
    return [
        replace(n7, name="n7-lengths", sweep=lengths, plots=[Plot("6a", "objective")], beside=counts),
        replace(n7, name="n7-capacities", sweep=capacities, plots=[Plot("6b", "objective"), *use("12")], beside=counts),
        replace(n7_all, name="n7-policies-lengths", sweep=lengths, plots=[Plot("7a", "objective")]),
        replace(n7_all, name="n7-policies-capacities", sweep=capacities, plots=[Plot("7b", "objective")]),
        replace(n45, name="n45-lengths", sweep=lengths, plots=[Plot("8a", "objective")], beside=counts),
        replace(n45, name="n45-capacities", sweep=capacities, plots=[Plot("8b", "objective"), *moves, *use("13")]),
        replace(n45_all, name="n45-policies-lengths", sweep=lengths, plots=[Plot("9a", "objective")]),
        replace(n45_all, name="n45-policies-capacities", sweep=capacities, plots=[Plot("9b", "objective")]),
        *map(only, ("migrations", "replications", "cloud"), "abc"),
    ]


def _golkarifard() -> list[Study]:
    def money(figure: int) -> list[Plot]:
        return [Plot(f"{figure}a", "revenue"), Plot(f"{figure}b", "cost_per_gbit", "cost per Gb")]

    def served(figure: str, services: int) -> list[Plot]:
        return [Plot(figure, f"acceptance_by_service.s{n + 1}") for n in range(services)]

    small = Study("", "golkarifard-small", ["profit-optimum", "maxsr", "best-fit"], 50)
    large = Study("", "golkarifard-large", ["maxsr", "best-fit"], 3, topology=COGENT, quick={"steps": 60})
    kinds = [Plot("8", f"on_{kind}_vms", f"traffic on {kind} VMs", share=True) for kind in ("small", "medium", "large")]
    delays = {"link_delay": [f"{ms}ms" for ms in range(1, 8)]}
    return [
        replace(small, name="small-traffic", sweep={"load": (0.5, 1, 2)}, plots=money(2)),
        replace(small, name="small-delay", sweep=delays, plots=[*money(3), *served("4", 2)]),
        replace(
            large,
            name="large-traffic",
            sweep={"load": (0.6, 1, 1.4, 1.6)},
            plots=[*money(6), *served("7", 4), *kinds],
            probe=VmKinds,
        ),
        replace(large, name="large-delay", sweep={"delay": (0.6, 1.2, 2)}, plots=[*money(9), *served("10", 4)]),
    ]


def _pei() -> list[Study]:
    policies = "sfc-map", "provision-traffic", "eigendecomposition"
    # In the paper only VNF-DRA releases an instance.
    idle = [f"policy_options.{name}.keep_idle=true" for name in policies]
    totals = "request_acceptance", "throughput_mbps", "instance_utilisation", "instance_hours", "mean_delay_ms"
    base = Study(
        "", "pei-conus", policies[:1], 3, probe=Course, settings=idle, topology=CORONET, beside=totals,
        quick={"steps": 12, "seeds": 1},
    )  # fmt: skip
    heavy = "heavy_acceptance", "heavy_throughput_mbps", "heavy_utilisation"
    course = [
        Plot("5a", "acceptances", "requests accepted", "over time", share=True),
        Plot("5b", "throughputs", "throughput (Mb/s)", "over time"),
        Plot("5c", "delays", "delay (ms)", "distribution"),
        Plot("6a", "instance_counts", "instances", "over time"),
        Plot("6b", "hours_so_far", "running time of instances (h)", "over time"),
        Plot("6c", "utilisations", "mean utilisation of instances", "over time", share=True),
    ]
    sweeps = {"types": (7, 10, 12), "instance_cpu": (75, 90, 100), "chain_length": (2, 3, 5), "instances": (10, 18, 20)}
    return [
        replace(base, name="policies", policies=policies, seeds=20, plots=course, beside=[*totals, *heavy]),
        *(
            replace(
                base,
                name=key.replace("_", "-"),
                sweep={key: values},
                plots=[replace(course[n], figure=f"7{part}", kind="range") for n in (0, 3)],
            )
            for part, (key, values) in zip("abcd", sweeps.items(), strict=True)
        ),
    ]


def _agarwal() -> list[Study]:
    policies = "maxz", "delay-optimum", "affinity", "consolidate"
    latencies, loads = {"latency": ("50ms", "100ms", "200ms", "300ms", "400ms")}, {"load": (0.1, 0.5, 1, 1.5, 2)}
    graphs = {"chain": ("agarwal-chain", []), "light": ("agarwal-mesh", ["mesh=light"]), "heavy": ("agarwal-mesh", [])}

    def ratio(figure: str, metric: str = "max_delay_ratio") -> Plot:
        return Plot(figure, metric, "delay over deadline")

    studies = []
    for name, figure, sweep, more in (
        ("latency", 7, latencies, []),
        ("load", 9, loads, []),
        ("replicas", 11, latencies, ["replicas=2"]),
    ):
        for part, (graph, (scenario, settings)) in zip("abc", graphs.items(), strict=True):
            plots = [ratio(f"{figure}{part}")]
            if (figure, graph) == (7, "heavy"):
                plots += [Plot("8", "processing_ms"), Plot("8", "traversing_ms")]
            studies.append(
                Study(
                    f"{graph}-{name}", scenario, policies, 1, plots, sweep, probe=DelayParts, settings=settings + more
                )
            )
    classes = [ratio(f"10{part}", f"class_{k}_ratio") for k, part in enumerate("abc", 1)]
    heuristics = [name for name in policies if name != "delay-optimum"]
    return [
        *studies,
        replace(studies[2], name="classes", plots=classes, settings=["classes=3"], beside=["max_delay_ratio"]),
        *(
            Study(f"degree-{n}", "agarwal-large", heuristics, 1, [ratio(figure)], latencies, settings=[f"degree={n}"])
            for n, figure in ((4, "13"), (6, "14"))
        ),
    ]


def _nguyen() -> list[Study]:
    deviations, geo = {"deviation": ("10%", "30%", "50%")}, ["xgsodl", "cheapest-site"]
    short = [f"policy_options.{name}.time_limit=2" for name in ("sodl", "safety-margin")]
    exact = Study(
        "", "nguyen-clos", ["sodl"], 1, probe=Power, settings=_ALWAYS_ON, beside=["gap"], quick={"settings": short}
    )
    large = Study("", "nguyen-clos-large", ["xsodl"], 20, probe=Power, settings=_ALWAYS_ON, quick={"seeds": 1})
    rounding = ["xsodl", "ffca", "maxz-rounding"]
    return [
        replace(
            exact,
            name="gamma",
            sweep={"gamma": range(4), **deviations},
            plots=[Plot("4a", "survival"), Plot("4b", "power_w")],
        ),
        replace(
            exact,
            name="margin",
            policies=["sodl", "safety-margin"],
            sweep={**deviations, "safety-margin:gamma": [0], "safety-margin:margin": (0.25, 0.5, 0.75)},
            plots=[Plot("5a", "survival"), Plot("5b", "power_w")],
        ),
        replace(
            large,
            name="upsilon",
            seeds=8,
            sweep={"upsilon": (1, 6, 18)},
            plots=[Plot("6", "power_w"), Plot("6", "decision_ms_total", "time to decide (ms)")],
        ),
        replace(large, name="rounding", policies=rounding, plots=[Plot("7", "power_w")], beside=["acceptance"]),
        replace(
            large,
            name="lambda",
            policies=rounding,
            seeds=5,
            sweep={"lambda": (0, 100, 10000)},
            settings=[*_ALWAYS_ON, "soft=true"],
            plots=[Plot("7a", "power_w"), Plot("7b", "deadline_misses", "late chains of nine")],
        ),
        # The paper's greedy baseline only places, so the links set no limit.
        Study(
            "greedy", "nguyen-geo", geo, 20, [Plot("8", "cost_per_gbit", "cost per Gb")],
            {"gamma": (0, 1, 3), "support": (10, 20)}, settings=["capacity=unlimited"], beside=["acceptance"],
        ),
        *(
            Study(
                f"runtime-{low}", "nguyen-geo", geo[:1], 20,
                [Plot(figure, "decision_ms_total", "time to decide (ms)", "percentiles")], {"chains": (5, 10, 15, 20)},
                settings=[f"deadline={{uniform: [{low} ms, {low + 100} ms]}}"], beside=["acceptance"],
            )
            for figure, low in (("9a", 500), ("9b", 450))
        ),
    ]  # fmt: skip


def _head_to_head() -> list[Study]:
    """Both sides get the same scenario and outlook. No setting of a policy was chosen on these seeds."""

    def match(scenario: str, rival: str, measure: str, *more: str) -> Study:
        beside = "request_acceptance", "mean_delay_ms", "loss", "migrations", *more
        return Study(scenario, scenario, [rival, "lookahead"], 20, first_seed=7000, measure=measure, beside=beside)

    def agarwal(graph: str, latency: str) -> Study:
        """The paper's cases have nothing random, so the rate and each link's latency are drawn from its ranges."""
        drawn = [f"{latency}={{uniform: [50 ms, 400 ms]}}", "demands.0.rate={uniform: [2 Mb/s, 40 Mb/s]}"]
        return replace(match(f"agarwal-{graph}", "maxz", "max_delay_ratio"), settings=drawn)

    def nguyen(scenario: str, rival: str, measure: str, **fields: Any) -> list[Study]:
        """By default `lookahead` spends a part of its gain on surviving more than Γ deviations. Then it does not."""
        study = replace(match(scenario, rival, measure, "survival"), **fields)
        bare = [*study.settings, "policy_options.lookahead.caution=0"]
        return [study, replace(study, name=f"{scenario}-just-gamma", settings=bare)]

    counts, money = ("replications", "cloud_instances"), ("revenue", "cost")
    return [
        agarwal("chain", "network.every_link.delay"),
        agarwal("mesh", "network.every_link.delay"),
        agarwal("large", "network.every_link.delay"),
        replace(match("carpio-n7", "greedy", "objective", *counts), trace=N7_DEMANDS),
        replace(match("carpio-n45", "greedy", "objective", *counts), quick={"seeds": 1}),
        match("golkarifard-small", "maxsr", "profit", *money),
        replace(match("golkarifard-large", "maxsr", "profit", *money), topology=COGENT, quick={"steps": 60}),
        *nguyen("nguyen-clos-large", "xsodl", "power_w", settings=_ALWAYS_ON, probe=Power),
        # `lookahead` reserves only the units that a deviation needs, so its rival may too.
        *nguyen("nguyen-geo", "xgsodl", "cost_per_gbit", settings=["policy_options.xgsodl.round_deviations=false"]),
        # `sfc-map` admits no request that would be late, so being late costs what a rejection does.
        replace(
            match("pei-conus", "sfc-map", "request_acceptance", "deadline_misses", "instance_hours"),
            settings=["objective.deadline_misses=1"],
            topology=CORONET,
            quick={"steps": 12},
        ),
    ]


PAPERS = {
    "agarwal": _agarwal(),
    "carpio": _carpio(),
    "golkarifard": _golkarifard(),
    "nguyen": _nguyen(),
    "pei": _pei(),
    "head-to-head": _head_to_head(),
}
