"""The scenarios that come with Chaincast."""

from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "scenarios"


def bundled_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def bundled() -> dict[str, str]:
    """The description of each bundled scenario, by name."""
    from chaincast.scenario.tree import parse

    trees = {name: parse(path.read_text("utf-8"), name)[0] for name, path in bundled_files().items()}
    return {name: " ".join(str(tree.get("description", "")).split()) for name, tree in trees.items()}
