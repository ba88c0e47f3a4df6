"""Rewrites of the CPU's INT8 graphs that compute the same, and keep tensors in bytes and channels-last.

ONNX Runtime's INT8 kernels are channels-last, and it cancels the transposes that these put in.
"""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edge.backends.cpu.networks import open_session
from edge.errors import UnitError
from edge.models.bundle import FEATURES, Role
from export.bundling.graphs import Feeds

TO_LAST, TO_FIRST = [0, 2, 3, 1], [0, 3, 1, 2]


def tuned_for_cpu(graphs: dict[Role, bytes], tile: Feeds) -> dict[Role, bytes]:
    """The same networks, faster. `tile` is an input on which that is checked."""
    gate, head = (onnx.load_from_string(graphs[role]) for role in ("gate", "head"))
    _upsample_by_gathering(head)
    for name in FEATURES:
        _hand_over_in_bytes(gate.graph, head.graph, name)
    tuned: dict[Role, bytes] = {**graphs, "gate": gate.SerializeToString(), "head": head.SerializeToString()}
    before, after = (
        open_session(each["head"]).run(
            None, dict(zip(FEATURES, open_session(each["gate"]).run(FEATURES, tile), strict=True))
        )[0]
        for each in (graphs, tuned)
    )
    if not np.allclose(before, after, atol=0.1):
        raise UnitError("rewriting the int8-cpu graphs changed their output: leave out that precision, and report this")
    return tuned


def _upsample_by_gathering(model: onnx.ModelProto) -> None:
    """Resize goes element by element on bytes; Gather copies whole pixels."""
    graph = model.graph
    shapes = {
        info.name: [dim.dim_value for dim in info.type.tensor_type.shape.dim]
        for info in onnx.shape_inference.infer_shapes(model).graph.value_info
    }
    for resize in [node for node in graph.node if node.op_type == "Resize"]:
        source, users = _maker(graph, resize.input[0]), _users(graph, resize.output[0])
        if (
            source is None
            or source.op_type != "DequantizeLinear"
            or [user.op_type for user in users] != ["QuantizeLinear"]
            or users[0].input[1:] != source.input[1:]
        ):
            continue
        name, (rows, cols) = resize.name, shapes[resize.input[0]][2:]
        graph.initializer.extend(
            numpy_helper.from_array(np.arange(2 * size) // 2, f"{name}/{axis}")
            for axis, size in (("rows", rows), ("cols", cols))
        )
        steps = [
            helper.make_node("Transpose", source.input[:1], [f"{name}/last"], perm=TO_LAST),
            helper.make_node("Gather", [f"{name}/last", f"{name}/cols"], [f"{name}/wide"], axis=2),
            helper.make_node("Gather", [f"{name}/wide", f"{name}/rows"], [f"{name}/large"], axis=1),
            helper.make_node("Transpose", [f"{name}/large"], users[0].output, perm=TO_FIRST),
        ]
        _replace(graph, users[0], steps)
        graph.node.remove(resize)


def _hand_over_in_bytes(gate: onnx.GraphProto, head: onnx.GraphProto, name: str) -> None:
    """Where the gate turns a feature into floats only for the head to turn it back."""
    maker, users = _maker(gate, name), _users(head, name)
    if maker is None or maker.op_type != "DequantizeLinear" or [user.op_type for user in users] != ["QuantizeLinear"]:
        return
    # The head's own scale came from the same data, and differs in the last digits alone. Take the gate's.
    scale = next(tensor for tensor in gate.initializer if tensor.name == maker.input[1])
    next(tensor for tensor in head.initializer if tensor.name == users[0].input[1]).CopyFrom(
        numpy_helper.from_array(numpy_helper.to_array(scale), users[0].input[1])
    )
    for node in _users(gate, name):
        node.input[:] = [f"{name}/float" if each == name else each for each in node.input]
    maker.output[0] = f"{name}/float"
    gate.node.append(helper.make_node("Transpose", maker.input[:1], [name], perm=TO_LAST))
    _replace(head, users[0], [helper.make_node("Transpose", [name], users[0].output, perm=TO_FIRST)])
    for info in (*gate.output, *head.input):
        if info.name == name:
            info.CopyFrom(helper.make_tensor_value_info(name, onnx.TensorProto.UINT8, ["batch", None, None, None]))


def _maker(graph: onnx.GraphProto, tensor: str) -> onnx.NodeProto | None:
    return next((node for node in graph.node if tensor in node.output), None)


def _users(graph: onnx.GraphProto, tensor: str) -> list[onnx.NodeProto]:
    return [node for node in graph.node if tensor in node.input]


def _replace(graph: onnx.GraphProto, node: onnx.NodeProto, steps: list[onnx.NodeProto]) -> None:
    at = list(graph.node).index(node)
    del graph.node[at]
    for step in reversed(steps):
        graph.node.insert(at, step)
