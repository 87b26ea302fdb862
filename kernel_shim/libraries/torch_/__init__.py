"""Tracks PyTorch's tensors, modules, generators and options."""

import ctypes
import functools
import sys
from typing import Any

from kernel_shim.libraries.torch_ import reductions
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import GlobalGenerator, Library, SettingGroup, SettingsByKey
from kernel_shim.probes.settings.standard import name_in, prefixed
from kernel_shim.snapshots.adapter import (
    STATELESS,
    Adapter,
    Restore,
    Scan,
    Table,
    made_of,
)
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.origins import is_users


def _tensor(tensor: Any, scan: Scan) -> object:
    torch = sys.modules["torch"]
    scan.shares(identity(tensor))
    if type(tensor).__name__.startswith("Uninitialized") or tensor.is_meta:
        return None
    if any(hooks := reductions.hooks_of(tensor)):
        scan.uncertain(hooks)
    # Asking an inner node of the graph for its gradient gives a warning.
    gradient = tensor.grad if tensor.is_leaf or tensor.retains_grad else None
    header = str(tensor.dtype), tuple(tensor.shape), tensor.requires_grad, gradient
    data = tensor.detach()
    if data.layout != torch.strided:
        data = data.to_sparse_coo().coalesce()
        return header, data.indices(), data.values()
    if data.numel() == 0:
        return header
    scan.shares(data.untyped_storage().data_ptr())
    data = data.resolve_conj().resolve_neg().contiguous()
    if data.device.type != "cpu":
        return header, _device_digest(data)
    # numpy() would make the storage unresizable.
    size = data.numel() * data.element_size()
    return header, scan.hash_bytes((ctypes.c_char * size).from_address(data.data_ptr()))


def _device_digest(data: Any) -> list[int]:
    """Return a weighted sum of each chunk's bytes, so that the data stays on its device."""
    torch = sys.modules["torch"]
    sums = []
    for chunk in data.reshape(-1).view(torch.uint8).split(1 << 22):
        weights = torch.arange(1, len(chunk) + 1, device=data.device) * 0x2545F4914F6CDD1D
        sums.append(int((chunk * ((weights ^ (weights >> 29)) * 0x1B873593CC9E2D51 | 1)).sum()))
    return sums


def _save_tensor(tensor: Any) -> Restore:
    data, saved = tensor.detach(), tensor.detach().clone()
    gradient, requires_grad = tensor.grad if tensor.is_leaf else None, tensor.requires_grad
    saved_hooks = [dict(table or {}) for table in reductions.hooks_of(tensor)]

    def restore() -> None:
        torch = sys.modules["torch"]
        with torch.inference_mode(tensor.is_inference()), torch.no_grad():
            data.data.copy_(saved)
            tensor.data = data
        if tensor.is_leaf:
            tensor.grad, tensor.requires_grad = gradient, requires_grad
        for table, hooks in zip(reductions.hooks_of(tensor), saved_hooks, strict=True):
            if table is not None:
                table.clear()
                table.update(hooks)

    return restore


def _generator(generator: Any, scan: Scan) -> object:
    if generator is sys.modules["torch"].default_generator:
        return None  # the global generator is a setting
    scan.shares(identity(generator))
    return bytes(generator.get_state().tolist())


# Not `training`, which another library's queries switch off, as sentence-transformers' `encode` does.
_CONTENTS = ("_parameters", "_buffers", "_modules")
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


def _module(module: Any, scan: Scan) -> object:
    """Return its contents and the user's hooks. A library's query may add hooks of its own."""
    scan.shares(identity(module))
    members = vars(module)
    tables = [members.get(name) or {} for name in _HOOKS]
    if scan.is_saving:
        return [members.get(name) for name in (*_CONTENTS, *_HOOKS)]
    hooks = [hook for table in tables for hook in table.values()]
    if hooks:
        scan.uncertain(tables)
    own = [hook for hook in hooks if is_users(getattr(hook, "__module__", None))]
    return [members.get(name) for name in _CONTENTS], own


_ADAPTERS: Table = {
    "torch.Tensor": Adapter(_tensor, _save_tensor, is_data=True),
    "torch.Generator": Adapter(_generator, lambda g: functools.partial(g.set_state, g.get_state())),
    **dict.fromkeys(
        ("torch.dtype", "torch.device", "torch.layout"), Adapter(lambda value, scan: str(value))
    ),
    "torch.Module": Adapter(_module, ignores=(*_CONTENTS, *_HOOKS)),
    "torch.Optimizer": made_of("state", "param_groups", "defaults"),
    "torch.RemovableHandle": STATELESS,
}


def _state(generator: Any) -> bytes:
    state = generator.get_state()
    return ctypes.string_at(state.data_ptr(), len(state))


def _set_state(module: Any, state: bytes) -> None:
    module.set_rng_state(module.frombuffer(bytearray(state), dtype=module.uint8))


def _set_option(module: Any, key: str, value: Any) -> None:
    if key == "torch.get_default_dtype()":
        module.set_default_dtype(value)
    elif key == "torch.is_grad_enabled()":
        module.set_grad_enabled(value)
    else:
        setattr(module._tensor_str.PRINT_OPTS, name_in(key), value)


def _options(module: Any) -> SettingsByKey:
    return {
        "torch.get_default_dtype()": module.get_default_dtype(),
        "torch.is_grad_enabled()": module.is_grad_enabled(),
        **prefixed("torch.printoptions", vars(module._tensor_str.PRINT_OPTS)),
    }


def _after_one_draw() -> bytes:
    torch = sys.modules["torch"]
    copy = torch.Generator()
    copy.set_state(torch.default_generator.get_state())
    torch.empty((), dtype=torch.int64).random_(generator=copy)
    return _state(copy)


def _install(context: TrackingContext, torch: Any) -> None:
    def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if arguments[1].generator is None:  # it draws a seed for workers that it doesn't have
            context.signals.unused_draw("torch.random", _after_one_draw())

    loader = torch.utils.data.dataloader._SingleProcessDataLoaderIter
    context.hooks.before_library_call(loader, "__init__", notice)


_SETTINGS = [
    SettingGroup("torch", "torch", _options, _set_option, users=("torch",)),
]
_GLOBAL_GENERATOR = GlobalGenerator(
    "torch.random",
    "torch",
    lambda m: _state(m.default_generator),
    _set_state,
    seeders=("torch:manual_seed", "torch.random:manual_seed"),
)

LIBRARY = Library(
    _ADAPTERS,
    _SETTINGS,
    [_GLOBAL_GENERATOR],
    native_calls=["serialization._open_zipfile_writer_file.__init__"],
    install=_install,
    has_plain_methods=True,
    has_known_set_up=True,
    has_observed_paths=True,
    has_no_public_caches=True,
    has_known_inputs=True,
    reductions=reductions.REDUCERS,
    why_not_storable=reductions.why_not_storable,
)
