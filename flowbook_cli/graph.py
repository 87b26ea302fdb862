"""Orders notebooks by the files that one writes and another reads. Each is known by a number."""

import graphlib
import heapq
import itertools
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from flowbook_cli.findings.file_use import FileUse


class Edge(NamedTuple):
    reader: int
    producer: int
    path: str  # that the producer writes
    # False if the reader only lists the path's folder, or only needs a folder to exist.
    is_direct: bool = True


def edges_between(uses: Mapping[int, FileUse]) -> list[Edge]:
    """Return an edge for each path that one notebook writes and another reads, looks for or lists."""
    writers: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, use in uses.items():
        listed = set()
        for path in sorted(use.written):
            writers[path].append((number, path))
            if (listing := os.path.join(os.path.dirname(path), "")) not in listed:
                listed.add(listing)
                writers[listing].append((number, path))
    return [
        Edge(reader, producer, path, read == path and path not in uses[producer].folders_made)
        for reader, use in uses.items()
        for read in sorted(use.read & writers.keys())
        for producer, path in writers[read]
        if producer != reader
    ]


def find_cycle(edges: Iterable[Edge]) -> list[Edge]:
    """Return the edges of a cycle, each with the next one's reader as its producer, or else none."""
    by_pair = {(edge.reader, edge.producer): edge for edge in reversed(list(edges))}
    sorter = graphlib.TopologicalSorter[int]()
    for reader, producer in sorted(by_pair):
        sorter.add(reader, producer)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        return [by_pair[pair] for pair in itertools.pairwise(cycle)]
    return []


class Graph:
    """The edges that a run is to respect, without any cycle."""

    def __init__(self, declared: Collection[Edge], observed: Iterable[Edge]) -> None:
        """
        Take all the declared edges, and the observed ones that contradict none.

        An observed cycle may come from an outdated record, so only a run can show that it is one.
        """
        fixed = set(declared)
        self.edges = list(dict.fromkeys([*declared, *observed]))
        while cycle := find_cycle(self.edges):
            pairs = {(edge.reader, edge.producer) for edge in fixed}
            loose = (edge for edge in cycle if (edge.reader, edge.producer) not in pairs)
            weakest = min(loose, key=lambda edge: (edge.is_direct, edge.reader - edge.producer))
            self.edges = [edge for edge in self.edges if edge[:2] != weakest[:2]]
        self._by_reader: defaultdict[int, list[Edge]] = defaultdict(list)
        self._by_producer: defaultdict[int, list[Edge]] = defaultdict(list)
        for edge in self.edges:
            self._by_reader[edge.reader].append(edge)
            self._by_producer[edge.producer].append(edge)

    def inputs_of(self, reader: int) -> list[Edge]:
        return self._by_reader[reader]

    def producers_of(self, reader: int) -> set[int]:
        return {edge.producer for edge in self._by_reader[reader]}

    def with_readers(self, numbers: Iterable[int]) -> set[int]:
        """Return these notebooks, and all that read what they write, directly or not."""
        return set(self._reachable(numbers, both_ways=False))

    def group_of(self, number: int) -> set[int]:
        """Return the notebooks that edges connect to this one, in either direction."""
        return set(self._reachable([number], both_ways=True))

    def _reachable(self, numbers: Iterable[int], *, both_ways: bool) -> Iterator[int]:
        pending = list(numbers)
        seen = set(pending)
        while pending:
            yield (number := pending.pop())
            others = {edge.reader for edge in self._by_producer[number]}
            others |= self.producers_of(number) if both_ways else set()
            pending += others - seen
            seen |= others

    def ordered(self, numbers: Collection[int]) -> list[int]:
        """Return the notebooks by their numbers, except that each waits for its producers."""
        sorter = graphlib.TopologicalSorter(
            {number: {p for p in self.producers_of(number) if p in numbers} for number in numbers}
        )
        sorter.prepare()
        ready: list[int] = []
        found = []
        while sorter.is_active():
            for number in sorter.get_ready():
                heapq.heappush(ready, number)
            found.append(heapq.heappop(ready))
            sorter.done(found[-1])
        return found
