"""`chaincast schema`."""

import json


def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    from chaincast.scenario.schema.editors import json_schema

    print(json.dumps(json_schema(), indent=1))
