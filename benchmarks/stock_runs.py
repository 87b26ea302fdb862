"""Runs notebooks on a stock kernel and compares what they show, without FlowBook's own code."""

import base64
import io
import json
import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

Json = dict[str, Any]

_VISIBLE = 16  # of 255, in any pixel
_SEEDING = """
def _seed(uses_torch):
    import random, numpy
    random.seed(1)
    numpy.random.seed(2)
    numpy.random.bit_generator.randbits = random.Random(3).getrandbits
    if uses_torch:
        __import__("torch").manual_seed(4)
_seed({uses_torch})
del _seed
"""
_ATTEMPTS = 3  # a stock kernel now and then hangs at a widget


def run_module(
    python: str, *arguments: object, folder: Path | None = None, **variables: str
) -> subprocess.CompletedProcess[str]:
    """Run `python -m` with that interpreter's environment first on the PATH."""
    search_path = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        [python, "-m", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=folder,
        env={**os.environ, "PATH": search_path, **variables},
        check=False,
    )


def variables_for(root: Path) -> dict[str, str]:
    """Make a project that is a package importable, as an editable install would."""
    return {"PYTHONPATH": str(root)} if (root / root.name / "__init__.py").exists() else {}


def seeded(python: str, root: Path, path: Path, before: str = "", after: str = "") -> list[Json]:
    """Return the notebook's cells as a seeded run leaves them."""
    notebook = json.loads(path.read_text())
    cells = notebook["cells"]
    seeding = _SEEDING.format(uses_torch=any("torch" in "".join(c["source"]) for c in cells))
    blank: Json = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    notebook["cells"] = [{**blank, "source": seeding + before}, *cells, {**blank, "source": after}]
    copy = path.with_name("stock-run.ipynb")
    copy.write_text(json.dumps(notebook))
    options = ("--kernel_name=python3", "--allow-errors", "--inplace", "--timeout=120")
    variables = {"PYTHONHASHSEED": "5", **variables_for(root)}
    for _ in range(_ATTEMPTS):
        done = run_module(python, "jupyter", "execute", *options, copy, folder=root, **variables)
        if not done.returncode:
            executed: list[Json] = json.loads(copy.read_text())["cells"]
            return executed[1:-1]
    raise RuntimeError(f"{path}: {done.stderr[-300:]}")


def seen(cell: Json) -> list[Any]:
    """Return what a reader sees of the cell: texts, the data of charts, and arrays of pixels."""
    outputs = cell.get("outputs", ())
    printed = "".join("".join(o["text"]) for o in outputs if o.get("name") == "stdout")
    parts: list[Any] = [printed, *(o["ename"] for o in outputs if "ename" in o)]
    for data in (output["data"] for output in outputs if "data" in output):
        if "image/png" in data:
            image = Image.open(io.BytesIO(base64.b64decode("".join(data["image/png"]))))
            parts.append(np.asarray(image.convert("RGBA")).astype(int))
        elif "application/vnd.jupyter.widget-view+json" not in data:
            chart = data.get("application/vnd.plotly.v1+json")
            parts.append(chart or "".join(data.get("text/plain", "")))
    return [re.sub(r"0x[0-9a-f]{8,}", "", one) if isinstance(one, str) else one for one in parts]


def look_alike(one: Json, other: Json, *, ignores_pixels: bool = False) -> bool:
    def are_alike(a: Any, b: Any) -> bool:
        if not isinstance(a, np.ndarray) or not isinstance(b, np.ndarray):
            return type(a) is type(b) and bool(a == b)
        return ignores_pixels or (a.shape == b.shape and bool(np.abs(a - b).max() <= _VISIBLE))

    first, second = seen(one), seen(other)
    return len(first) == len(second) and all(map(are_alike, first, second))
