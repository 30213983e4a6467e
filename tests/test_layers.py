"""The rules for imports that import-linter cannot state. Its contracts are in pyproject.toml."""

import ast
import re
from pathlib import Path

import pytest

import ecgtorch

ROOT = Path(ecgtorch.__file__).parent
PRIVATE = re.compile(r"\._(?!_)")
# The first is public in spite of its name, and the second is the base class that torch's manual gives for its purpose.
ALLOWED = {
    "cli/_process.py": {"os._exit"},
    "core/replay/_recorder.py": {"torch.utils._python_dispatch.TorchDispatchMode"},
}


def names_used(source, home):
    """The full name of all that code in the package ``home`` imports, or reaches as an attribute of an import."""
    nodes, bound = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            base = home.rsplit(".", node.level - 1)[0] if node.level else None
            for alias in node.names:
                name = bound[alias.asname or alias.name] = ".".join(
                    filter(None, (base, node.module, alias.name))
                )
                yield name
    for node in nodes:
        if isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", chain := ast.unparse(node)):
            first, _, rest = chain.partition(".")
            if first in bound:
                yield f"{bound[first]}.{rest}"


def trespasses(source, home):
    """The names that code in the package ``home`` must not use."""
    own = ".".join(home.split(".")[:2])
    found = set()
    for name in names_used(source, home):
        if PRIVATE.search(name) and (own == "ecgtorch" or not name.startswith(f"{own}.")):
            found.add(name)
        # A public name taken from the root would hide from import-linter which package it comes from.
        if name.removeprefix("ecgtorch.") in ecgtorch.__all__ and own != "ecgtorch.cli":
            found.add(name)
    return found


def test_private_names_stay_in_their_package():
    for file in ROOT.rglob("*.py"):
        home = ".".join(file.relative_to(ROOT.parent).parent.parts)
        allowed = ALLOWED.get(file.relative_to(ROOT).as_posix(), set())
        assert trespasses(file.read_text(encoding="utf-8"), home) == allowed, file


@pytest.mark.parametrize(
    "planted",
    [
        "from ecgtorch.signal._extension import extend",
        "from ecgtorch.signal import _statespace",
        "from ...signal import _statespace",
        "import ecgtorch.report._words as words",
        "def lazy():\n    from ecgtorch.models.store import _find",
        "from ecgtorch.models import store\nstore._find('beats')",
        "from torch._dynamo import disable",
        "import torch\ntorch._C._get_tracing_state()",
        "from ecgtorch import train",
    ],
)
def test_a_planted_import_is_found(planted):
    assert trespasses(planted, "ecgtorch.io.text")


def test_a_package_may_use_its_own_private_names():
    assert not trespasses(
        "from ecgtorch.io._own import _name\nfrom ecgtorch import __version__", "ecgtorch.io.text"
    )
