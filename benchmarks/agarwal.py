"""How fast `maxz` decides, against `delay-optimum`: `python benchmarks/agarwal.py`.

Each time is of one whole decision: the median, and the longest, over the paper's link latencies. The solvers are
imported beforehand.
"""

from statistics import median

from deciding import decide

LATENCIES = ("50 ms", "100 ms", "200 ms", "400 ms")
CASES = {
    "chain": ("agarwal-chain", {}),
    "light mesh": ("agarwal-mesh", {"mesh": "light"}),
    "heavy mesh": ("agarwal-mesh", {}),
    "three classes": ("agarwal-mesh", {"classes": 3}),
    "two replicas": ("agarwal-mesh", {"replicas": 2}),
    "20 hosts, degree 4": ("agarwal-large", {"degree": 4}),
    "20 hosts, degree 6": ("agarwal-large", {"degree": 6}),
}


def main():
    decide("agarwal-mesh", "maxz", classes=3)
    for name, (scenario, overrides) in CASES.items():
        maxz = [decide(scenario, "maxz", latency=latency, **overrides)[0] for latency in LATENCIES]
        line = f"{name:20} maxz {median(maxz):.3f} s (longest {max(maxz):.3f} s)"
        if scenario != "agarwal-large":
            optimum = median(decide(scenario, "delay-optimum", latency=x, **overrides)[0] for x in LATENCIES)
            line += f"   delay-optimum {optimum:.4f} s   maxz / delay-optimum {median(maxz) / optimum:.1f}"
        print(line, flush=True)
    # Brute force wins while there are few placements. This shows where it stops winning.
    for hosts in (6, 8, 11):
        network = {"network": {"topology": f"ring:{hosts}", "every_link": {"delay": "50 ms", "capacity": "unlimited"}}}
        maxz, optimum = (decide("agarwal-chain", policy, **network)[0] for policy in ("maxz", "delay-optimum"))
        print(
            f"chain on {hosts:2} hosts    maxz {maxz:.3f} s  delay-optimum {optimum:.3f} s  ratio {maxz / optimum:.2f}"
        )


if __name__ == "__main__":
    main()
