import torch

from ecgtorch import simulate
from ecgtorch.models import Analyzer


@torch.inference_mode()  # where a NumPy array among the globals would break its guards
def test_torch_compile_captures_the_analyzer_as_one_graph():
    """A graph runs every rule on every slot, so this also checks what an eager call skips."""
    people = [{"ventricular": 0.2}, {"rhythm": "af", "heart_rate_bpm": 120}, {"noise": 0.4}]
    x = torch.stack([simulate(12, 250, **person).signal for person in people])
    x[1, 500:700] = torch.nan
    analyzer, lengths = Analyzer(250), torch.tensor([3000, 3000, 2100])
    found = torch.compile(analyzer, backend="eager", fullgraph=True)(x, lengths)
    torch.testing.assert_close(found, analyzer(x, lengths), rtol=1e-3, atol=1e-3, equal_nan=True)
