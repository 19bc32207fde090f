"""How long scenarios take to load: python benchmarks/scenarios.py"""

import tempfile
import time
from pathlib import Path

from chaincast.scenario import bundled, load_scenario

HEAD = "network: ring:100\nhosts: [{nodes: all, cpu: 1000}]\nfunctions: {vnf: {count: 20}}\n"
CHAIN = "services: {web: {chain: [vnf1, vnf2]}}\n"


def listed(count):
    rows = (f"  - {{service: web, from: n{n % 100 + 1}, to: n1, rate: {n % 9 + 1} Mb/s}}\n" for n in range(count))
    return HEAD + CHAIN + "demands:\n" + "".join(rows)


def arriving(count):
    return (
        HEAD
        + "services: {web: {random_chain: 3, per: demand, deadline: {uniform: [50 ms, 100 ms]}}}\n"
        + f"demands: [{{pairs: random, count: {count}, arrivals: {{rate: 1/s}}, rate: {{uniform: [0, 10]}}}}]"
    )


def varying(count):
    return HEAD + CHAIN + f"step: 1 h\ndemands: [{{pairs: random, count: {count}, rate: 1, daily: true}}]"


def seconds(source):
    """The least CPU time of three loads."""
    times = []
    for _ in range(3):
        start = time.process_time()
        load_scenario(source)
        times.append(time.process_time() - start)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        for text in (listed, arriving, varying):
            for count in (1_000, 10_000):
                path.write_text(text(count))
                print(f"{count:>6,} demands, {text.__name__:<12} {seconds(path):6.2f} s")
    for name in bundled():
        print(f"{name:<28} {seconds(name):6.2f} s")


if __name__ == "__main__":
    main()
