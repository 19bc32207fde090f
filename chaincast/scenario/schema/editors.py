"""The JSON Schema that lets an editor complete and check a scenario."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from chaincast.scenario.schema import VERSION, Scenario
from chaincast.scenario.schema import values as v

_RANGE = {"type": "array", "items": v.SCALAR, "minItems": 2, "maxItems": 2}
_LIST = {"type": "array", "items": v.SCALAR, "minItems": 1}
_SHARED = {
    "Reference": {"type": "string", "pattern": "\\$"},
    "Quantity": {
        "anyOf": [
            v.SCALAR,
            v.one_of_keys(uniform=_RANGE, integers=_RANGE, exponential=v.SCALAR, choice=_LIST, cycle=_LIST),
        ]
    },
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def literal_schema(self, schema: Any) -> dict[str, Any]:
        """Sorted, since Python shares equal literal types and so their order depends on what was imported first."""
        return {"enum": sorted(schema["expected"])}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Any key may hold a reference to a parameter, or nothing."""
        inner = self.generate_inner(schema["schema"])
        forms = [form for form in inner.get("anyOf", [inner]) if form != {"type": "null"}]
        return {"anyOf": [*forms, {"title": "Reference"}, {"type": "null"}]}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        made = super().model_schema(schema)
        made["type"] = ["object", "null"]
        if schema["cls"].short_form:
            made["type"] += ["string", "number"]
        if schema["cls"].switchable:
            made["type"] += ["boolean"]
        return made


def json_schema() -> dict[str, Any]:
    made = _linked(Scenario.model_json_schema(schema_generator=_Generator))
    shared = made.pop("$defs") | _SHARED
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return head | made | {"title": f"Chaincast scenario, version {VERSION}", "$defs": shared}


def _linked(node: Any) -> Any:
    """The schema with a reference in place of each stand-in for a shared definition."""
    if isinstance(node, list):
        return [_linked(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("title") in _SHARED:
        return {"$ref": f"#/$defs/{node['title']}"}
    return {name: _linked(value) for name, value in node.items() if name != "title"}
