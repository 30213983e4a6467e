"""From a program of ``torch.export`` to ONNX, for the operators that ecgtorch's own modules use.

``torch.onnx.export`` runs a program through fake tensors twice more, and then needs an optimizer to undo what it
added. Here each operator is translated once, with the shapes that the capture has already found.
"""
