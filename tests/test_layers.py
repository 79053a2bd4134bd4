"""Imports point one way, in the order that the architecture page lists."""

import ast
import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(\w+)` \|", PAGE.split("## Layers")[1].split("## Tests")[0], re.M)


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        assert "dro" not in names, f"{path} imports the whole package"
        yield from (name.split(".")[1] for name in names if re.match(r"dro\.[a-z]", name))


def test_no_module_imports_from_below():
    upward = []
    for path in (ROOT / "dro").rglob("*.py"):
        own = path.relative_to(ROOT / "dro").parts[0].removesuffix(".py")
        if not own.startswith("__"):
            allowed = LAYERS[: LAYERS.index(own) + 1]
            upward += [
                (path.name, layer) for layer in imported_layers(path) if layer not in allowed
            ]
    assert upward == []


def test_the_reference_page_is_the_docstrings():
    written = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    current = runpy.run_path(str(ROOT / "docs/make_reference.py"))["text"]()
    assert written == current, "run python docs/make_reference.py"
