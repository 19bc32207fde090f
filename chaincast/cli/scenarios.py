"""`chaincast scenarios`."""

from typing import Annotated

import typer

from chaincast.cli.common import JsonFlag, out, print_json
from chaincast.errors import InputError, did_you_mean


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this scenario's file, to copy and change.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the bundled scenarios, or print one."""
    from chaincast.scenario.library import bundled, bundled_files

    described = bundled()
    if name is not None:
        if name not in described:
            advice = did_you_mean(name, described) or f" They are: {', '.join(described)}."
            raise InputError(f'"{name}" is not a bundled scenario.{advice}')
        text = bundled_files()[name].read_text("utf-8")
        if as_json:
            print_json({"name": name, "description": described[name], "text": text})
        else:
            print(text, end="")
    elif as_json:
        print_json({"scenarios": [{"name": key, "description": text} for key, text in described.items()]})
    else:
        width = max(map(len, described), default=0)
        for key, text in described.items():
            out.print(f"{key:<{width}}  {text}", soft_wrap=True)
