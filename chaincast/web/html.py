"""Fills the templates. Each page is one file, with its style and scripts inside, and may load nothing else."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_STATIC = Path(__file__).with_name("static")
VIEWER = ("dom.js", "map.js", "cards.js", "band.js", "viewer.js")


@cache
def _environment() -> Environment:
    loader = FileSystemLoader([_STATIC, _STATIC.parents[1] / "report"])
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def render(template: str, scripts: tuple[str, ...] = (), **values: Any) -> str:
    """The page's content security policy lets only these scripts run."""
    script = "\n".join((_STATIC / name).read_text(encoding="utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = (_STATIC / "style.css").read_text(encoding="utf-8")
    return _environment().get_template(template).render(script=script, digest=digest, style=style, **values)
