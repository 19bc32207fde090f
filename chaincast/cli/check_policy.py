"""`chaincast check-policy`."""

from dataclasses import asdict
from typing import Annotated

import typer

from chaincast.cli.common import JsonFlag, err, print_json, printable, stdout_kept_clean
from chaincast.errors import RunError


def check_policy(
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="FILE.py:CLASS, or a policy's name.")],
    cases: Annotated[int, typer.Option(min=1, help="How many cases to generate.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Of the first case.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", min=0.001, help="For one decision.")] = 10.0,
    as_json: JsonFlag = False,
) -> None:
    """Try a policy on generated cases, and print the smallest scenario that it gets wrong."""
    import yaml

    from chaincast import policy_check

    with stdout_kept_clean():
        verdict = policy_check.check_policy(policy, cases=cases, seed=seed, time_limit=time_limit)
    if as_json:
        print_json(asdict(verdict))
    elif verdict.problem:
        print(f"# {printable(verdict.problem)}")
        print(yaml.safe_dump(verdict.scenario, sort_keys=False, default_flow_style=None, width=120), end="")
    else:
        err.print(f"Every plan was valid in {verdict.cases} cases. Mean acceptance: {verdict.acceptance:.0%}.")
    if verdict.problem:
        raise RunError(
            f"{printable(verdict.problem)}\nSave the scenario and run `chaincast simulate` on it to see that again."
        )
