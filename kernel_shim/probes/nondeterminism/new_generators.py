"""
Seeds the random generators that are made without a seed, and observes whether they are drawn from.
Merely making one lets no output vary, and many libraries make one in any case.
"""

import functools
import os
import random
import sys
from collections import Counter
from collections.abc import Callable
from types import FrameType
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.nondeterminism import ENTROPY, NEW_GENERATOR
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import drop_own_frame, replace_function
from kernel_shim.probes.library import ONLY_OUR_REFERENCES, SEVERAL_DRAWS, Library, NewGenerator
from kernel_shim.probes.nondeterminism import callers, seeds

_MOST_WATCHED = 200
_MOST_UNEXAMINED = 8  # so that a loop which makes generators doesn't keep them all alive


class _Watched(NamedTuple):
    generator: NewGenerator
    source: events.NondeterminismUsed | None  # None if a library made it as it loaded
    is_librarys: bool


class NewGenerators:
    def __init__(self, context: TrackingContext, seed: int | None) -> None:
        """Install the hooks. With no `seed`, each generator gets entropy, as it would without us."""
        self._context = context
        self._recorder = context.recorder
        self._seed = seed
        self._process = os.getpid()
        self.counts: Counter[object] = Counter()  # of the seeds derived under each key
        self._watched: list[_Watched] = []  # from earlier statements
        self._fresh: list[_Watched] = []  # from the running one
        self._intercept_standard_generators()
        for library in context.libraries.each():
            self._intercept_library(library)
        context.libraries.on_each(lambda library, module: self._intercept_library(library))

    def _intercept_library(self, library: Library) -> None:
        for one in library.generators:
            if one.intercept_new is not None:
                intercept = functools.partial(one.intercept_new, self.seed_for)
                self._context.hooks.when_imported(one.module, intercept)

    def _intercept_standard_generators(self) -> None:
        original = random.Random.seed

        def seed(instance: random.Random, a: Any = None, *arguments: Any, **keywords: Any) -> None:
            _StandardGenerator.forget(instance)
            if a is None:
                a = self.seed_for(sys._getframe(1), lambda n: _StandardGenerator(instance, n))
            try:
                original(instance, a, *arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        replace_function(random.Random, "seed", seed)

    def seed_for(self, frame: FrameType, watch: Callable[[int], NewGenerator | None]) -> int:
        """Return the seed for a generator that this frame is making. See `SeedProvider`."""
        # Forks would all derive the same seeds, and so draw the same numbers.
        is_the_cells = self._recorder.is_listening and os.getpid() == self._process
        with self._recorder:
            return self._take(frame, watch) if is_the_cells else _entropy()
        return _entropy()  # `_take` failed, which the recorder has noted

    @inspects
    def _take(self, frame: FrameType, watch: Callable[[int], NewGenerator | None]) -> int:
        caller, _ = callers.past_intermediaries(frame)
        frames = callers.library_frames(caller) if caller else None
        if frames is None or callers.is_incidental(frames, self._context.libraries.each()):
            return _entropy()
        loading = callers.module_being_loaded(frames)
        seed = _entropy() if self._seed is None else self._derive(self._seed, loading)
        generator = watch(seed)
        subject = generator.name if generator and not frames else NEW_GENERATOR
        source = events.NondeterminismUsed(
            ENTROPY, subject, self._recorder.line(), self._context.cell.id
        )
        if generator is not None:
            self._watch(_Watched(generator, None if loading else source, bool(frames)))
        elif not loading:  # there is no telling whether it is used
            self._recorder.add_once(source)
        return seed

    def _derive(self, seed: int, loading: str | None) -> int:
        """
        Derive a seed from the functions that the statement names, and from how many came before.

        So neither a renamed variable nor a new generator elsewhere changes a pinned output.
        """
        statement = self._recorder.statement
        key: object = loading
        if statement is not None and not loading:
            own = statement.own
            key = tuple(sorted(own.words - own.loads - own.stores.keys()))
        self.counts[key] += 1
        return seeds.derive(seed, key, self.counts[key])

    def _watch(self, watched: _Watched) -> None:
        if len(self._fresh) >= _MOST_UNEXAMINED:
            self._examine_fresh()
        self._fresh.append(watched)

    def end_statement(self) -> None:
        """Add an event for each generator that has been drawn from since the last call."""
        if self._watched:
            self._watched = [one for one in self._watched if self._examine(one, is_fresh=False)]
        if self._fresh:
            self._examine_fresh()

    def _examine_fresh(self) -> None:
        fresh, self._fresh = self._fresh, []
        alive = [one for one in fresh if self._examine(one, is_fresh=True)]
        if any(one.source for one in alive):
            self._recorder.add_once(events.GeneratorMade())
        self._watched = [*self._watched, *alive][-_MOST_WATCHED:]

    @inspects
    def _examine(self, watched: _Watched, *, is_fresh: bool) -> bool:
        """Add an event if the generator was drawn from, and tell whether it may be later on."""
        draws = watched.generator.new_draws()
        is_alive = watched.generator.is_alive()
        if is_fresh and watched.source is None:  # a library draws as it loads, for its own ends
            return is_alive
        # A library that takes one number and drops the generator has only picked a seed, as
        # cmdstanpy does for Prophet. That is no evidence that a result depends on it.
        if draws == SEVERAL_DRAWS or (draws and (is_alive or not watched.is_librarys)):
            here = events.NondeterminismUsed(ENTROPY, NEW_GENERATOR, self._recorder.line())
            self._recorder.add_once(watched.source or here)
        return is_alive


def _entropy() -> int:
    return int.from_bytes(os.urandom(seeds.SEED_BITS // 8), "big")


class _StandardGenerator:
    """Watches an instance of `random.Random`."""

    name = "random.Random()"
    _by_identity: ClassVar["WeakValueDictionary[int, _StandardGenerator]"] = WeakValueDictionary()

    def __init__(self, instance: random.Random, seed: int) -> None:
        self._instance: random.Random | None = instance
        self._state = _state_of(random.Random(seed))
        self._by_identity[id(instance)] = self

    @classmethod
    def forget(cls, instance: random.Random) -> None:
        """Stop watching a generator, since it is being seeded anew."""
        if (watcher := cls._by_identity.pop(id(instance), None)) is not None:
            watcher._instance = None

    def new_draws(self) -> int:
        if self._instance is None:
            return 0
        before, self._state = self._state, _state_of(self._instance)
        return 0 if self._state == before else SEVERAL_DRAWS

    def is_alive(self) -> bool:
        if self._instance is not None and sys.getrefcount(self._instance) <= ONLY_OUR_REFERENCES:
            self.forget(self._instance)
        return self._instance is not None


def _state_of(instance: random.Random) -> object:
    return random.Random.getstate(instance)
