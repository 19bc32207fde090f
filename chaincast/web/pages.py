"""The live page, what it asks for, and the API's manual. The routes under /page are the page's own, and may change."""

import json
import time
from functools import cache
from heapq import nsmallest
from typing import Any

from fastapi import FastAPI
from starlette.responses import HTMLResponse

from chaincast.runner import Runner
from chaincast.web.html import VIEWER, render
from chaincast.web.replies import Reply
from chaincast.web.scene import Scene
from chaincast.web.watch import Moment, Watch

_LISTED_DEMANDS, _LISTED_EVENTS = 200, 1000
_HEADERS = {"content-security-policy": "frame-ancestors 'none'"}  # the rest of the policy is in the page


def add_pages(app: FastAPI, runner: Runner, watch: Watch) -> None:
    assert runner.writer
    header = runner.writer.header
    scene = cache(lambda: Scene(header))

    @app.get("/", include_in_schema=False)
    def page() -> HTMLResponse:
        return HTMLResponse(render("live.html", (*VIEWER, "live.js"), header=header), headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    def docs() -> HTMLResponse:
        return HTMLResponse(render("docs.html", routes=_manual(app.openapi())), headers=_HEADERS)

    @app.get("/page/scene", include_in_schema=False)
    def get_scene() -> Reply:
        return Reply(scene().plain)

    @app.get("/page/view", include_in_schema=False)
    def get_view(seen: int = -1, after: int = 0, find: str = "", demand: str = "") -> Reply:
        """Only the status, unless a step other than `seen` has finished."""
        watch.page_asked = time.monotonic()
        view: dict[str, Any] = {"status": runner.status, "run": f"{header['created']} {runner.folder}"}
        view["folder"] = str(runner.folder)
        if (now := watch.latest) and now.step.number != seen:
            view["frame"] = scene().frame(now.record, now.instances, now.record.get("migrations", ()))
            view["events"] = watch.events(after, -_LISTED_EVENTS)
            view |= _listed(now, find.lower())
            if demand in now.columns:
                route = scene().route(now.route(demand), now.instances)
                view["demand"] = now.demand(demand) | {"route": route, "history": watch.history(demand)}
        return Reply(view)


def _listed(now: Moment, find: str) -> dict[str, Any]:
    """Those in trouble first, then the largest by their declared rate, which keeps the list still."""
    step = now.step
    found = [(i, d) for i, d in enumerate(step.demands) if find in f"{d.name} {d.service.label}".lower()]
    first = nsmallest(_LISTED_DEMANDS, found, key=lambda each: (step.served[each[0]], -each[1].rate))
    return {"demands": [now.demand(demand.name) for _, demand in first], "matches": len(found)}


def _manual(openapi: dict[str, Any]) -> list[dict[str, Any]]:
    routes = []
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            content = route.get("requestBody", {}).get("content", {}).get("application/json")
            body = openapi["components"]["schemas"][content["schema"]["$ref"].rpartition("/")[2]] if content else {}
            query = {p["name"]: p for p in route.get("parameters", ()) if p["in"] == "query"}
            keys = [
                (key, key in body.get("required", ()), schema.get("description", ""))
                for key, schema in (body.get("properties") or query).items()
            ]
            example = json.dumps(body["examples"][0]) if body else ""
            routes.append({**route, "method": method.upper(), "path": path, "fields": keys, "example": example})
    return routes
