"""`chaincast policies`."""

from chaincast.cli.common import JsonFlag, out, print_json


def policies(as_json: JsonFlag = False) -> None:
    """List the placement policies."""
    from placement.registry import BUILT_IN

    if as_json:
        print_json({"policies": [{"name": name} for name in BUILT_IN]})
    else:
        out.print("\n".join(BUILT_IN))
