"""Takes tensors apart for stored results. Their own pickles lack the gradient and its function."""

import ctypes
import sys
from typing import Any

from kernel_shim.snapshots.reduction import (
    Budget,
    IncompleteValue,
    Reducer,
    Reduction,
    Unstorable,
    as_bytes,
)


def hooks_of(tensor: Any) -> tuple[Any, Any]:
    """Return the tensor's two tables of hooks. Each is None until it gets its first hook."""
    return tensor._backward_hooks, getattr(tensor, "_post_accumulate_grad_hooks", None)


def _of_tensor(tensor: Any, budget: Budget) -> Reduction:
    torch = sys.modules["torch"]
    if tensor.device.type != "cpu":
        raise Unstorable("a tensor that is not in main memory")
    is_dense = tensor.layout == torch.strided and not (tensor.is_quantized or tensor.is_nested)
    is_plain = type(tensor) in (torch.Tensor, torch.nn.Parameter) and not tensor.retains_grad
    if not is_dense or not is_plain or any(hooks_of(tensor)):
        raise Unstorable("a tensor that is sparse, has hooks, or is of a special class")
    budget.spend(size=0 if tensor.is_contiguous() else tensor.numel() * tensor.element_size())
    data = tensor.detach().resolve_conj().resolve_neg().contiguous()
    size = data.numel() * data.element_size()
    contents: object = b""
    if size:
        # numpy() would make the storage unresizable.
        memory: Any = (ctypes.c_ubyte * size).from_address(data.data_ptr())
        memory.owner = data  # which may be a temporary copy
        contents = as_bytes(memory)
    origin = None if tensor.is_leaf else type(tensor.grad_fn).__name__
    strides = torch.empty_like(tensor.detach(), device="meta").stride()
    layout = tuple(tensor.shape), strides if size else None, tensor.dtype
    gradient = tensor.grad if tensor.is_leaf else None
    return Reduction(
        (type(tensor), layout, tensor.is_inference(), origin),
        (contents, tensor.requires_grad, gradient, tuple(vars(tensor).items())),
        _make_tensor,
        _fill_tensor,
        memory=[tensor.untyped_storage().data_ptr()] if size else [],
        is_incomplete=origin is not None,
    )


def _make_tensor(kind: Any, layout: tuple[Any, ...], is_inference: bool, origin: str | None) -> Any:
    torch = sys.modules["torch"]
    shape, strides, dtype = layout
    with torch.inference_mode(is_inference):
        if strides is None:
            tensor = torch.empty(shape, dtype=dtype, device="cpu")
        else:
            tensor = torch.empty_strided(shape, strides, dtype=dtype, device="cpu")
        if origin is not None:
            return _with_origin(tensor, origin)
        return tensor if kind is torch.Tensor else kind(tensor, requires_grad=False)


def _with_origin(tensor: Any, origin: str) -> Any:
    """Return a tensor that shows this `grad_fn`, as a loss does, but has no graph behind it."""
    torch = sys.modules["torch"]

    def backward(context: Any, gradient: Any) -> None:
        raise IncompleteValue("the autograd graph of a tensor")

    members = {
        "forward": staticmethod(lambda context, source: source.clone()),
        "backward": staticmethod(backward),
    }
    function: Any = type("Loaded", (torch.autograd.Function,), members)
    function._backward_cls.__name__ = origin
    with torch.enable_grad():
        return function.apply(tensor.requires_grad_())


def _fill_tensor(tensor: Any, state: tuple[Any, ...]) -> None:
    torch = sys.modules["torch"]
    contents, requires_grad, gradient, members = state
    with torch.inference_mode(tensor.is_inference()), torch.no_grad():
        if len(contents):
            flat = torch.frombuffer(bytearray(contents), dtype=tensor.dtype)
            tensor.detach().copy_(flat.reshape(tensor.shape))
        if tensor.is_leaf:
            tensor.requires_grad = requires_grad
            tensor.grad = gradient
    vars(tensor).clear()
    vars(tensor).update(members)


def _of_generator(generator: Any, budget: Budget) -> Reduction:
    if generator.device.type != "cpu":
        raise Unstorable("a generator of a GPU")
    state = generator.get_state()
    contents = ctypes.string_at(state.data_ptr(), len(state))
    return Reduction((), (contents,), type(generator), _fill_generator)


def _fill_generator(generator: Any, state: tuple[Any, ...]) -> None:
    torch = sys.modules["torch"]
    generator.set_state(torch.frombuffer(bytearray(state[0]), dtype=torch.uint8))


def why_not_storable(torch: Any) -> str:
    """Refuse once a GPU is in use, since its generators and its memory are not looked at."""
    has_mps = torch.backends.mps.is_available() and torch.mps.driver_allocated_memory()
    return "torch uses a GPU" if has_mps or torch.cuda.is_initialized() else ""


REDUCERS: dict[str, Reducer] = {"torch.Tensor": _of_tensor, "torch.Generator": _of_generator}
