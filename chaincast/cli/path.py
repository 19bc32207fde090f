"""`chaincast path`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from chaincast.cli.common import JsonFlag, out, print_json
from chaincast.cli.exec import RunOption


def path(
    demand: Annotated[str, typer.Argument(help="The name of a demand that is present now.")],
    run: RunOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a demand's hops, instances and installed rules in a running testbed."""
    from chaincast.live.directory import RunningTestbed

    testbed = RunningTestbed.find(run)
    found = {"demand": demand, **testbed.demand(demand), "rules": testbed.installed_rules(demand)}
    if as_json:
        print_json(found)
    else:
        out.print("\n".join(_lines(found)), soft_wrap=True)


def _lines(found: Mapping[str, Any]) -> Iterator[str]:
    yield f"{found['demand']}: from {found['client']} to {found['server']}"
    if not found["lanes"]:
        yield f"  Not served: {found['rejected'] or 'it is waiting to be placed'}"
    for lane in found["lanes"]:
        stops = [*(f" [{instance}] " for instance in lane["instances"]), ""]
        way = "".join(" > ".join(hops) + stop for hops, stop in zip(lane["paths"], stops, strict=True))
        yield f"  {lane['share']:6.1%} of connections: {way}"
    for switch, rules in found["rules"].items():
        yield f"\nRules on {switch}:"
        yield from (f"  {rule}" for rule in rules)
