"""Intercepts the generators that numpy makes without a seed, and tells whether they are drawn from."""

import gc
import sys
from typing import Any

from kernel_shim.model.nondeterminism import NEW_GENERATOR
from kernel_shim.probes.library import ONLY_OUR_REFERENCES, SEVERAL_DRAWS, SeedProvider
from kernel_shim.static_analysis.bytecode import words_on_line


def intercept(provider: SeedProvider, module: Any) -> None:
    """Replace the function from which a `SeedSequence`, and so every generator, gets its entropy."""

    def randbits(count: int) -> int:
        frame = sys._getframe(1)

        def watch(seed: int) -> _NewBitGenerator | None:
            bits = _under_construction(module.BitGenerator)
            is_default = "default_rng" in words_on_line(frame.f_code, frame.f_lineno)
            name = "default_rng()" if is_default else NEW_GENERATOR
            return None if bits is None else _NewBitGenerator(bits, seed % (1 << count), name)

        return provider(frame, watch) % (1 << count)

    module.bit_generator.randbits = randbits


def _under_construction(base: type) -> Any:
    """Find the bit generator that is asking for a seed. Native code makes it, so no frame has it."""
    for generation in (0, 1):
        for one in reversed(gc.get_objects(generation)):
            if issubclass(type(one), base):
                return one if one._seed_seq is None else None
    return None


class _NewBitGenerator:
    def __init__(self, bits: Any, seed: int, name: str) -> None:
        self.name = name
        self._bits = bits
        self._seed = seed
        self._last: dict[str, Any] | None = None  # its state when it was last looked at
        self._children = 0

    def _has_our_seed(self) -> bool:
        """Tell whether that still holds: `RandomState(0)` takes entropy first, and then its seed."""
        entropy = getattr(self._bits._seed_seq, "entropy", None)
        return type(entropy) is int and entropy == self._seed

    def new_draws(self) -> int:
        if not self._has_our_seed():
            return 0
        children, self._children = self._children, self._bits._seed_seq.n_children_spawned
        if children != self._children:  # which are not watched
            return SEVERAL_DRAWS
        before, self._last = self._last, self._bits.state
        now = _comparable(self._last)
        if before is not None:
            return 0 if _comparable(before) == now else SEVERAL_DRAWS
        unused = type(self._bits)(self._seed)
        if _comparable(unused.state) == now:
            return 0
        unused.random_raw()
        return 1 if _comparable(unused.state["state"]) == now["state"] else SEVERAL_DRAWS

    def is_alive(self) -> bool:
        return self._has_our_seed() and sys.getrefcount(self._bits) > ONLY_OUR_REFERENCES


def _comparable(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _comparable(value) for key, value in state.items()}
    return state.tobytes() if hasattr(state, "tobytes") else state
