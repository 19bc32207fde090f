"""What the commands share: two consoles that treat users' text as text, and JSON output."""

import json
import math
from typing import Annotated, Any

import typer
from rich.console import Console

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Let the scenario run code: commands, Mininet classes, policy files.")
]


def print_json(value: Any) -> None:
    print(json.dumps(finite(value), allow_nan=False))


def finite(value: Any) -> Any:
    """The value with None for each infinity and NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
