"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import ecgtorch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    blocks = re.findall(r"(<!-- not run: .*? -->\n+)?^```python\n(.*?)^```", page.read_text(), re.S | re.M)
    return [code for excuse, code in blocks if not excuse]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, offline):
    namespace = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.S)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    for package in (ecgtorch, *(getattr(ecgtorch, name) for name in ecgtorch._PACKAGES)):
        missing = [name for name in package.__all__ if not re.search(rf"`{name}[`(]", reference)]
        assert not missing, package.__name__
