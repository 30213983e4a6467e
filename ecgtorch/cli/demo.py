"""``ecgtorch demo``."""

from ecgtorch.cli._output import AsJson, OutFolder, show
from ecgtorch.cli._process import preload


def demo(out: OutFolder = None, as_json: AsJson = False) -> None:
    """Analyse a simulated recording. It needs no file and no network."""
    import ecgtorch

    preload("ecgtorch.analysis")
    made = ecgtorch.simulate(300, 250, ventricular=0.04, supraventricular=0.03, noise=0.03)
    analysis = ecgtorch.analyze(made.signal, made.fs, units="mV")
    planted = ", ".join(f"{label} {(made.labels == label).sum()}" for label in "NSV")
    analysis.summary["name"] = "simulated"
    warning = f"This ECG is simulated, not a person's. Its true beats: {planted}."
    analysis.summary["warnings"].insert(0, warning)
    show(analysis, out, as_json)
