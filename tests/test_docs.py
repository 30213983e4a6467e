"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import onnxruntime
import pytest
import torch

import ecgtorch

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").rglob("*.md"))


def examples(page):
    blocks = re.findall(r"(<!-- not run: .*? -->\n+)?^```python\n(.*?)^```", page.read_text(), re.S | re.M)
    return [code for excuse, code in blocks if not excuse]


def run(page):
    namespace = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)
    return namespace


def without_code_blocks(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", without_code_blocks(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in DOCS if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, offline):
    run(page)


def test_the_readme_trains_and_exports_a_model_that_works_on_new_strips(offline):
    torch.manual_seed(0)
    cutoffs = run(README)["net"][0].cutoffs
    assert not torch.allclose(cutoffs, cutoffs.new_tensor([0.5, 30]), rtol=0.01)
    strips = [ecgtorch.simulate(5, 100, ventricular=0.15, noise=0.05, seed=n) for n in range(100, 140)]
    batch = torch.stack([strip.signal for strip in strips]).numpy()
    (logits,) = onnxruntime.InferenceSession("ventricular.onnx").run(None, {"ecg": batch})
    assert (logits.argmax(1) == ["V" in strip.labels for strip in strips]).mean() >= 0.9


@pytest.mark.parametrize("page", [README, ROOT / "CHANGELOG.md", *DOCS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`.*?`", "", without_code_blocks(page))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    for package in (ecgtorch, *(getattr(ecgtorch, name) for name in ecgtorch._PACKAGES)):
        missing = [name for name in package.__all__ if not re.search(rf"`{name}[`(]", reference)]
        assert not missing, package.__name__
