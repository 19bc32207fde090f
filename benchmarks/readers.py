"""Time and memory to load six months of Abilene, and a tenth of that, from CSV and from an SNDlib archive.

    python benchmarks/readers.py ../shared/data/traffic/abilene-2004-03.csv

The given two weeks are repeated, each time scaled a little, up to 48,000 steps. Each load is a fresh process, and
its time includes starting Python and every import.
"""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from chaincast.readers.trace import read_trace

LOAD = """
import json, re, sys, time
from chaincast.readers.trace import read_trace
trace = read_trace(sys.argv[1])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([trace.steps, trace.values.sum(), time.process_time(), peak]))
"""


def write_csv(path, trace, values):
    row = ",".join(["%.3f"] * values.shape[1])
    with path.open("w") as file:
        print("time", *trace.names, sep=",", file=file)
        for step, rates in enumerate(values):
            print(f"{moment(trace, step):%Y-%m-%dT%H:%M:%SZ}", row % tuple(rates), sep=",", file=file)


def write_long_csv(path, trace, values):
    rows = "".join(f"TIME,{a},{b},%.3f\n" for a, b in trace.pairs)
    with path.open("w") as file:
        print("time,source,target,rate", file=file)
        for step, rates in enumerate(values):
            file.write((rows % tuple(rates)).replace("TIME", f"{moment(trace, step):%Y-%m-%dT%H:%M:%SZ}"))


def write_archive(path, trace, values):
    nodes = "".join(
        f'   <node id="{node}">\n    <coordinates>\n     <x>-84.383300</x>\n     <y>33.750000</y>\n'
        "    </coordinates>\n   </node>\n"
        for node in dict.fromkeys(source for source, _ in trace.pairs)
    )
    demands = [
        f'  <demand id="{a}_{b}">\n   <source>{a}</source>\n   <target>{b}</target>\n'
        "   <demandValue> %.6f </demandValue>\n  </demand>\n"
        for a, b in trace.pairs
    ]
    with tarfile.open(path, "w:gz", compresslevel=6) as archive:
        for step, rates in enumerate(values):
            stamp = f"{moment(trace, step):%Y%m%d-%H%M}"
            body = "".join(demand % rate for demand, rate in zip(demands, rates.tolist(), strict=True) if rate)
            data = (
                '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network" version="1.0">\n <meta>\n'
                f"  <granularity>5min</granularity>\n  <time>{stamp}</time>\n  <unit>MBITPERSEC</unit>\n </meta>\n"
                f' <networkStructure>\n  <nodes coordinatesType="geographical">\n{nodes}  </nodes>\n'
                f"  <links>\n  </links>\n </networkStructure>\n <demands>\n{body} </demands>\n</network>\n"
            ).encode()
            member = tarfile.TarInfo(f"abilene/demandMatrix-abilene-zhang-5min-{stamp}.xml")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


def moment(trace, step):
    return datetime.fromtimestamp(trace.start_time + step * trace.step_seconds, UTC)


def load(path, values):
    """Seconds, CPU seconds and peak MiB."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", LOAD, path], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - started
    steps, total, cpu, peak = json.loads(done.stdout)
    if steps != len(values) or not np.isclose(total, values.sum(), rtol=1e-9):
        sys.exit(f"{path.name} was misread")
    return seconds, cpu, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", type=Path)
    parser.add_argument("--steps", type=int, default=48_000)
    parser.add_argument("--keep", type=Path, help="a folder in which the generated files stay for the next run")
    arguments = parser.parse_args()
    trace = read_trace(arguments.trace)
    rows = np.arange(arguments.steps)
    values = (trace.filled()[rows % trace.steps] * (1 + 0.01 * (rows // trace.steps))[:, None]).round(3)
    print("form         steps  file MiB  seconds    CPU s peak MiB")
    with tempfile.TemporaryDirectory() as scratch:
        for suffix, write in (("csv", write_csv), ("long.csv", write_long_csv), ("tgz", write_archive)):
            figures = []
            for steps in (2, arguments.steps // 10, arguments.steps):
                path = (arguments.keep or Path(scratch)) / f"abilene-{steps}.{suffix}"
                if not path.exists():
                    write(path, trace, values[:steps])
                runs = [load(path, values[:steps]) for _ in range(1 if suffix != "csv" else 3)]
                figures.append(np.median(runs, axis=0))
                print(f"{suffix:8} {steps:9,} {path.stat().st_size / 2**20:9.1f}", *(f"{f:8.2f}" for f in figures[-1]))
            idle, tenth, whole = figures
            growth = (whole - idle) / (tenth - idle)
            print(f"{suffix}: beyond start-up, ten times the steps take {growth[1]:.1f} times the CPU time", end=" ")
            print(f"and {growth[2]:.1f} times the memory")


if __name__ == "__main__":
    main()
