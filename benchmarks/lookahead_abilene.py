"""`lookahead` on a measured week: `python benchmarks/lookahead_abilene.py ../shared/data/traffic/abilene-2004-03.csv`.

The `abilene` scenario learns from week 1 and runs through week 2. `greedy` with `observed` is the baseline; crossing
the two policies with the two outlooks shows what the forecast gives and what the search gives. `--live N` sends
the first N steps through the testbed instead, and needs root.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from lookahead_rivals import show

from chaincast.runner import Runner
from chaincast.scenario import load_scenario

KEYS = ("objective", "migrations", "deadline_misses", "undelivered_gbit", "instance_hours", "decision_ms_median")
LIVE_KEYS = ("packets_sent", "packets_lost", "packets_bypassed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace")
    parser.add_argument("--runs", default="greedy/observed,greedy/forecast,lookahead/observed,lookahead/forecast")
    parser.add_argument("--weights", default="1,10,30", help="of a migration; the scenario's own is 1")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--live", type=int, metavar="STEPS")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as trace.resample=1h")
    options = parser.parse_args()
    for policy, outlook in (run.split("/") for run in options.runs.split(",")):
        for weight in options.weights.split(",") if policy == "lookahead" else ["1"]:
            weights = f"{{migrations: {weight}, replications: 1, cloud: 1, deadline_misses: 1}}"
            settings, summaries = ["history=7d", "steps=7d", f"objective={weights}", *options.set], []
            for seed in range(1000, 1000 + (1 if (policy, outlook) == ("greedy", "observed") else options.seeds)):
                experiment = load_scenario(
                    "abilene", trace=options.trace, overrides=settings, seed=seed, policy=policy, outlook=outlook,
                    steps=options.live,
                )  # fmt: skip
                runner = Runner(experiment, live=bool(options.live))
                with TemporaryDirectory() as folder:
                    if options.live:
                        runner.record(Path(folder))
                    runner.run()
                summary = runner.summary()
                summaries.append(
                    {**summary, "undelivered_gbit": (summary["offered_mbit"] - summary["delivered_mbit"]) / 1e3}
                )
            figures = (f"{key} {show([s[key] for s in summaries])}" for key in KEYS + LIVE_KEYS * bool(options.live))
            print(f"{policy}, {outlook}, weight {weight}, {summary['steps']} steps:", ", ".join(figures), flush=True)


if __name__ == "__main__":
    main()
