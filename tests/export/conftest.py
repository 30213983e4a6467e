import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from typer.testing import CliRunner

from ecgtorch.cli import app
from ecgtorch.export import _graph


class Exported:
    """An ONNX or ORT file as an app sees it."""

    def __init__(self, file):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.file, self.session = Path(file), onnxruntime.InferenceSession(str(file), options)
        self.metadata = self.session.get_modelmeta().custom_metadata_map

    def __call__(self, **inputs):
        values = self.session.run(None, {name: np.asarray(x, np.float32) for name, x in inputs.items()})
        return {output.name: value for output, value in zip(self.session.get_outputs(), values, strict=True)}

    def assert_gives_its_example(self):
        example = json.loads(Path(f"{self.file}.example.json").read_text())
        inputs, outputs = (
            {name: np.array(x["values"], x["dtype"]).reshape(x["shape"]) for name, x in example[side].items()}
            for side in ("inputs", "outputs")
        )
        found = self(**inputs)
        assert list(found) == list(outputs) and outputs["beat_mask"].sum() > 5
        for name, wanted in outputs.items():
            tolerance = example["tolerance"] if wanted.dtype.kind == "f" else 0
            np.testing.assert_allclose(found[name], wanted, tolerance, tolerance, strict=True, err_msg=name)


@pytest.fixture(scope="session")
def open_exported():
    return Exported


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """The shipped analyser for 130 Hz, written by the command. ``program`` is what was recorded on the way."""
    file = tmp_path_factory.mktemp("export") / "née deep" / "ecg.onnx"
    programs, to_program = [], _graph.to_program
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            _graph, "to_program", lambda *given: programs.append(to_program(*given)) or programs[-1]
        )
        result = CliRunner().invoke(
            app, ["export", "--fs", "130", "--out", str(file)], catch_exceptions=False
        )
    assert result.stdout.splitlines() == [str(file), f"{file}.example.json"]
    assert [line.split()[0] for line in result.stderr.splitlines()] == ["Recording", "Loading", "Checking"]
    opened = Exported(file)
    opened.program = programs[0]
    return opened
