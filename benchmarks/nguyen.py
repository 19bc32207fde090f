"""How fast `xgsodl`, `xsodl` and `sodl` decide: `python benchmarks/nguyen.py [geo] [exact] [upsilon]`.

Each time is of one whole decision. For `xgsodl` it includes finding the k shortest paths, which the paper does
beforehand. The solvers are imported beforehand.
"""

import sys

import numpy as np
from deciding import decide

RUNS = 60


def geo():
    decide("nguyen-geo", "xgsodl", seed=RUNS)
    for deadline in ((500, 600), (450, 550)):
        drawn = {"uniform": [f"{ms} ms" for ms in deadline]}
        runs = [decide("nguyen-geo", "xgsodl", seed, chains=20, deadline=drawn) for seed in range(RUNS)]
        p75, p95 = np.percentile([seconds for seconds, _, _ in runs], [75, 95])
        served = np.mean([result.served.mean() for _, _, result in runs])
        print(f"xgsodl, 100 flows, deadlines {deadline} ms: p75 {p75:.3f} s, p95 {p95:.3f} s, {served:.0%} served")


def exact():
    decide("nguyen-clos", "xsodl")
    for chains in (1, 2, 3):
        demands = [
            {"service": service, "from": "core-1", "to": "core-1", "rate": rate, "deviation": "30%"}
            for service, rate in (("web", 1500), ("voice", 1000), ("video", 2000))[:chains]
        ]
        (quick, _, rounded), (slow, plan, best) = (decide("nguyen-clos", p, demands=demands) for p in ("xsodl", "sodl"))
        print(
            f"{chains} chains: xsodl {quick:.2f} s, {rounded.power:.0f} W; sodl {slow:.1f} s, {best.power:.0f} W, "
            f"gap {plan.notes['gap']:.1%}; sodl / xsodl {slow / quick:.0f}"
        )


def upsilon():
    decide("nguyen-clos", "xsodl")
    for count in (1, 2, 4, 8, 16):
        seconds = [decide("nguyen-clos-large", "xsodl", seed, upsilon=count)[0] for seed in range(3)]
        print(f"xsodl, 24 servers, upsilon {count:2}: {np.median(seconds):.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("geo", "exact", "upsilon"):
        {"geo": geo, "exact": exact, "upsilon": upsilon}[part]()
