"""`chaincast report`."""

from pathlib import Path
from typing import Annotated

import typer

from chaincast.cli.common import JsonFlag, out, print_json, printable


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run or a comparison, finished or not.")],
    target: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Default: report.html in that folder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rebuild the HTML report of a run or a comparison."""
    from chaincast.report import write_report

    path = write_report(run, target)
    if as_json:
        print_json({"report": str(path)})
    else:
        out.print(printable(f"Report: {path}"), soft_wrap=True)
