"""
What can be told of figures that were saved with another matplotlib, or at another pixel density:

    python -m benchmarks.figures FRESH SECOND OTHER

The folders hold the same notebooks: from two stock runs, and as they were saved elsewhere. A figure
that the two runs draw differently is left out.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from flowbook_cli.outputs import figures, pictures
from flowbook_cli.outputs.figures import Figure


def _figures(path: Path) -> Iterator[list[Figure]]:
    for cell in json.loads(path.read_text())["cells"]:
        found = (figures.in_bundle(output.get("data", {})) for output in cell.get("outputs", ()))
        yield list(filter(None, found))


def _pairs(paths: list[Path]) -> Iterator[tuple[Figure, Figure]]:
    for fresh, second, other in zip(*map(_figures, paths), strict=True):
        if len(fresh) == len(second) == len(other):
            for now, again, saved in zip(fresh, second, other, strict=True):
                is_foreign = (saved.maker, saved.density) != (now.maker, now.density)
                if is_foreign and _outcome(now, again) == pictures.SAME:
                    yield saved, now


def _outcome(saved: Figure, fresh: Figure) -> str:
    return pictures.compare(saved, fresh, density_is_coded=False).outcome


def main(*folders: str) -> None:
    unchanged, swapped = Counter[str](), Counter[str]()
    for path in sorted(Path(folders[0]).rglob("*.ipynb")):
        pairs = list(_pairs([Path(folder, path.relative_to(folders[0])) for folder in folders]))
        for number, (saved, fresh) in enumerate(pairs):
            unchanged[outcome := _outcome(saved, fresh)] += 1
            if outcome == pictures.DIFFERENT:
                print(f"{path}: figure {number + 1} differs")
            if _outcome(neighbour := pairs[number - 1][1], fresh) != pictures.SAME:
                swapped[_outcome(saved, neighbour)] += 1
    print(f"against itself: {dict(unchanged)}\nagainst the figure before it: {dict(swapped)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
