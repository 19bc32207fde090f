"""`--set KEY=VALUE`: changes to a scenario's tree, made before anything is checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from chaincast.errors import InputError, did_you_mean
from chaincast.scenario.problems import Problems
from chaincast.scenario.schema import Scenario
from chaincast.scenario.tree import Copier, Items, Table, as_text, children, parse, put, scalar

_LISTS = {"hosts", "demands", "faults", "links"}
_NAMED = {"functions", "services", "sites", "parameters"}


def apply_overrides(tree: Table, overrides: Sequence[str] | Mapping[str, Any], problems: Problems) -> None:
    """Apply `KEY=VALUE` texts, or a mapping of dotted keys to Python values, in order."""
    for entry in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = entry.partition("=")
        origin = f"--set {key.strip()}"
        try:
            if isinstance(overrides, Mapping):
                value = overrides[entry]
            elif not equals or not key.strip():
                raise InputError(f"--set {entry}: write KEY=VALUE, such as `--set hosts.0.cpu=500`.")
            else:
                value = _value(text.strip())
            set_key(tree, key.strip(), value, origin)
        except InputError as error:
            problems.add_at(origin, str(error).removeprefix(f"{origin}: "))


def set_key(tree: Table, key: str, value: Any, origin: str) -> None:
    parts = key.replace("[", ".").replace("]", "").split(".")
    parameters = tree.get("parameters")
    if parts[0] not in Scenario.model_fields and isinstance(parameters, dict):
        if parts[0] in parameters:
            parts.insert(0, "parameters")
        elif near := did_you_mean(parts[0], parameters):
            raise InputError(f'"{parts[0]}" is neither a key nor a parameter.{near}')
    if parts[0] == "trace" and isinstance(path := tree.get("trace"), str):
        tree["trace"] = Table()
        put(tree["trace"], "path", path, None)
    if parts == ["trace"] and isinstance(tree.get("trace"), dict) and value and not isinstance(value, Mapping):
        parts.append("path")
    _set(tree, parts, value, origin, (), Copier(origin))


def _value(text: str) -> Any:
    """YAML where it looks like a list, a mapping or a quotation. Anything else, such as a path, is one scalar."""
    if not text.startswith(("[", "{", '"', "'")):
        return scalar(text)
    value, repeats = parse(text, "the value", numbered=False)
    if repeats:
        raise InputError(repeats[0][1])
    return value


def _set(
    node: Table | Items, parts: list[str], value: Any, origin: str, above: tuple[str, ...], copier: Copier
) -> None:
    keys, rest = _select(node, parts, above)
    for key in keys:
        here = (*above, str(key))
        if not rest:
            if value is None and isinstance(node, dict) and above in {(name,) for name in _NAMED} and key in node:
                del node[key]
            else:
                put(node, key, copier.copy(value, len(here)), origin)
            continue
        child = node.get(key) if isinstance(node, dict) else node[key] if key < len(node) else None
        if child is None or isinstance(child, bool):
            listed = key in _LISTS and len(above) < 2 and above in ((), ("network",))
            put(node, key, child := Items() if listed else Table(), origin)
        elif not isinstance(child, Table | Items):
            name = ".".join(here)
            raise InputError(f'{name} is "{as_text(child)}", which has no key "{rest[0]}". Set {name} as a whole.')
        copier.copy([], len(here))  # holds a long key to the limit on nesting
        _set(child, rest, value, origin, here, copier)


def _select(node: Table | Items, parts: list[str], above: tuple[str, ...]) -> tuple[list[Any], list[str]]:
    """The keys that the first parts name, and the parts that are left."""
    holder = ".".join(above) or "the scenario"
    if parts[0] == "*":
        if not node:
            raise InputError(f"{holder} is empty, so * matches nothing.")
        return [key for key, _ in children(node)], parts[1:]
    names: dict[str, Any] = (
        {key: key for key in node}
        if isinstance(node, dict)
        else {as_text(item["name"]): i for i, item in enumerate(node) if isinstance(item, dict) and "name" in item}
    )
    for length in range(len(parts), 0, -1):  # a name may hold dots
        if (name := ".".join(parts[:length])) in names:
            return [names[name]], parts[length:]
    if isinstance(node, dict):
        # A misspelt name must not quietly add a function or a parameter. Other new keys are judged by the schema.
        if len(above) == 1 and above[0] in _NAMED and (parts[1:] or above[0] == "parameters"):
            raise InputError(f'{holder} has no "{parts[0]}".{did_you_mean(parts[0], names)}')
        return [parts[0]], parts[1:]
    if parts[0].isdecimal() and len(parts[0]) < 10 and int(parts[0]) < len(node) + (len(parts) == 1):
        return [int(parts[0])], parts[1:]
    positions = f"a position from 0 to {len(node) - 1}" if node else "a whole item at position 0"
    raise InputError(f'{holder} has no item "{parts[0]}". Give a name or {positions}.{did_you_mean(parts[0], names)}')
