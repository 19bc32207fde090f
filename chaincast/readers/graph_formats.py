"""The general graph formats: GML, GraphML and NetworkX's node-link JSON, in which topohub is stored too."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from chaincast.errors import InputError, did_you_mean
from chaincast.readers.cells import clean_name, heading_key
from chaincast.readers.graph import StatedGraph, StatedLink, StatedNode, as_number, as_position
from chaincast.readers.markup import parse_gml


def read_gml(text: str, where: object) -> StatedGraph:
    content = next((block for block in parse_gml(text, where).get("graph", []) if isinstance(block, dict)), None)
    if content is None:
        raise InputError(f'{where}: a GML file needs a "graph [ ... ]" block.')
    graph = StatedGraph("GML", directed=content.get("directed") == ["1"])

    def blocks(key: str) -> list[dict[str, Any]]:
        found = [block if isinstance(block, dict) else {} for block in content.get(key, [])]
        return [{name: values if name == "pos" else values[-1] for name, values in block.items()} for block in found]

    for block in blocks("node"):
        _add_node(graph, block.get("id", block.get("label")), block, where)
    for block in blocks("edge"):
        _add_link(graph, block, where)
    return graph


def read_graphml(root: Element, where: object) -> StatedGraph:
    content = root.find("graph")
    if content is None:
        raise InputError(f"{where}: the GraphML file has no <graph>.")
    keys = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in root.findall("key")}
    defaults = {
        kind: {
            keys[key.get("id")]: key.findtext("default")
            for key in root.findall("key")
            if key.get("for", "all") in (kind, "all") and key.findtext("default")
        }
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> dict[str, Any]:
        stated = {keys.get(data.get("key"), data.get("key", "")): data.text or "" for data in element.findall("data")}
        drawn = {"label": label} if (label := element.findtext("data/*/NodeLabel")) else {}  # yEd
        return defaults[element.tag] | drawn | stated

    graph = StatedGraph("GraphML", directed=content.get("edgedefault") == "directed")
    for node in content.iter("node"):
        _add_node(graph, node.get("id"), attributes(node), where)
    for edge in content.iter("edge"):
        _add_link(graph, attributes(edge) | {"source": edge.get("source"), "target": edge.get("target")}, where)
    return graph


def read_node_link(document: Any, where: object) -> StatedGraph:
    top = _lowered(document) if isinstance(document, dict) else {}
    nodes, links = top.get("nodes"), top.get("edges", top.get("links"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(f'{where}: node-link JSON needs a list "nodes", and a list "edges" or "links".')
    graph = StatedGraph("node-link JSON", directed=str(top.get("directed")).lower() in ("true", "1"))
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    by_place = not any("id" in _lowered(node) for node in nodes) and all(
        isinstance(link, dict) and isinstance(link.get("source"), int) for link in links
    )  # as D3 has it
    for place, node in enumerate(nodes):
        keyed = _lowered(node)
        _add_node(graph, place if by_place else keyed.get("id", keyed.get("name")), node, where)
    for link in links:
        _add_link(graph, link if isinstance(link, dict) else {}, where)
    matrix = top["graph"].get("demands") if isinstance(top.get("graph"), dict) else None
    for source, row in matrix.items() if isinstance(matrix, dict) else ():
        for target, value in row.items() if isinstance(row, dict) else ():
            if (rate := as_number(value)) is None or rate < 0:
                raise InputError(f'{where}: the demand from "{source}" to "{target}" is not a number of 0 or more.')
            graph.demands.append((clean_name(source), clean_name(target), rate))
    return graph


@cache
def topohub_names() -> list[str]:
    """Every network of topohub, as `group/name`."""
    root = Path(str(files("topohub") / "data"))
    return sorted(path.relative_to(root).as_posix().removesuffix(".json") for path in root.rglob("*.json"))


def read_topohub(name: str) -> StatedGraph:
    known = topohub_names()
    wanted = name.strip().casefold()
    matches = [key for key in known if key.casefold() == wanted]
    matches = matches or [key for key in known if key.casefold().partition("/")[2] == wanted]
    if len(matches) != 1:
        groups = ", ".join(sorted({key.partition("/")[0] for key in known}))
        advice = did_you_mean(name, matches or known) or f" Names look like sndlib/abilene; the groups are {groups}."
        raise InputError(f'topohub has {"more than one" if matches else "no"} network "{name}".{advice}')
    document = json.loads((files("topohub") / "data" / f"{matches[0]}.json").read_text(encoding="utf-8"))
    document["edges"] = [
        {"source": edge["source"], "target": edge["target"], "length_km": edge.get("dist")}
        for edge in document["edges"]
    ]
    graph = read_node_link(document, f"topohub:{name}")
    graph.format = "topohub"
    return graph


def _lowered(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {heading_key(key): value for key, value in attributes.items() if value is not None}


def _identifier(value: object) -> str:
    """One spelling for 3, 3.0 and "3". NetworkX writes a tuple, as in a grid, as a list."""
    if isinstance(value, list):
        return "-".join(map(_identifier, value))
    return clean_name(int(value) if isinstance(value, float) and value.is_integer() else value)


def _add_node(graph: StatedGraph, key: object, attributes: Mapping[str, Any], where: object) -> None:
    if key is None:
        raise InputError(f"{where}: node number {len(graph.nodes) + 1} has no id.")
    known = _lowered(attributes)

    def first(*keys: str) -> Any:
        return next((known[key] for key in keys if known.get(key, "") != ""), "")

    position = as_position(first("longitude", "lon", "lng", "long"), first("latitude", "lat"))
    if position:
        graph.coordinates = "degrees"
    else:
        pair = first("pos", "position", "coordinates")
        position = as_position(*(pair if isinstance(pair, list) and len(pair) == 2 else (first("x"), first("y"))))
    transit = str(known.get("transit")).lower() != "false"
    graph.nodes.append(StatedNode(_identifier(key), _identifier(first("name", "label")), position, transit))


def _add_link(graph: StatedGraph, attributes: Mapping[str, Any], where: object) -> None:
    known = _lowered(attributes)
    source, target = known.get("source", known.get("from")), known.get("target", known.get("to"))
    if source is None or target is None:
        raise InputError(f"{where}: link number {len(graph.links) + 1} needs a source and a target.")
    graph.links.append(StatedLink(_identifier(source), _identifier(target), attributes))
