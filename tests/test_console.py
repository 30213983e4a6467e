import pytest
from rich.console import Console

from ecgtorch import console


@pytest.mark.parametrize("has_widgets", [False, True])
def test_a_notebook_gets_a_bar_only_with_ipywidgets(monkeypatch, has_widgets):
    monkeypatch.setattr(console, "find_spec", lambda name: has_widgets and name == "ipywidgets")
    assert console.can_show_bar(Console(force_jupyter=True, force_terminal=True)) == has_widgets
    assert not console.can_show_bar(Console(force_jupyter=True, quiet=True))
    assert not console.can_show_bar(Console(force_terminal=False))
