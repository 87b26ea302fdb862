"""Reads a notebook. It asks only for what checking needs: real ones often break the schema."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import markers, text
from flowbook_cli.inputs.pages import kinds, pairs, reading
from flowbook_cli.inputs.pages.page import Page
from flowbook_cli.inputs.text import TextFile
from kernel_shim.model.operations import Insert

Json = dict[str, Any]

_OTHER_KERNELS = {"ir": "R", "julia": "Julia", "bash": "Bash"}


@dataclass
class SavedCell:
    id: str
    number: int
    kind: str
    source: str
    tags: tuple[str, ...] = ()
    outputs: list[Json] = field(default_factory=list)
    count: int | None = None
    keeps_output: bool = False  # nbstripout leaves its outputs
    mocks: Json = field(default_factory=dict)  # nbmake's, as is the next
    post_cell_code: str = ""

    @property
    def afterwards(self) -> str:
        """What nbmake runs once the cell has."""
        mocked = [f"{name} = {value!r}" for name, value in self.mocks.items()]
        return "\n".join([*mocked, self.post_cell_code]).strip("\n")

    @property
    def markers(self) -> markers.Markers:
        return markers.of(self.source, self.tags)


@dataclass
class Document:
    file: TextFile
    data: Json  # as nbformat 4
    cells: list[SavedCell]
    is_converted: bool
    page: Page | None = None  # if it is kept as text

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def code_cells(self) -> list[SavedCell]:
        return [cell for cell in self.cells if cell.kind == "code"]

    @property
    def language(self) -> str:
        kernel = self._metadata("kernelspec")
        name = kernel.get("language") or self._metadata("language_info").get("name")
        family = str(kernel.get("name")).partition("-")[0]
        return str(name or _OTHER_KERNELS.get(family) or "python")

    @property
    def is_python(self) -> bool:
        return "python" in self.language.lower() or self.language.lower() == "pyspark"

    @property
    def why_skipped(self) -> str:
        return f"skipped: its language is {self.language}, not Python"

    @property
    def timeout(self) -> float | None:
        value = self._metadata("execution").get("timeout")
        return max(float(value), 0) if type(value) in (int, float) else None  # type: ignore[arg-type]

    @property
    def python_version(self) -> str:
        return str(self._metadata("language_info").get("version") or "")

    @property
    def allows_errors(self) -> bool:
        return self._metadata("execution").get("allow_errors") is True

    def _metadata(self, key: str) -> Json:
        metadata = self.data.get("metadata")
        found = metadata.get(key) if isinstance(metadata, dict) else None
        return found if isinstance(found, dict) else {}


def inserts(cells: list[SavedCell]) -> list[Insert]:
    """The operations that lay out the cells that run."""
    runnable = [cell for cell in cells if cell.kind == "code" and not cell.markers.skip]
    above = [None, *(cell.id for cell in runnable)]
    return [
        Insert(c.id, after, c.source, c.tags) for c, after in zip(runnable, above, strict=False)
    ]


def read(path: Path) -> Document:
    return parse(text.read(path))


def parse(file: TextFile, declared: str | None = None) -> Document:
    """`declared` is the format that its pair gives a text notebook."""
    path, page = file.path, None
    if path.suffix in kinds.SUFFIXES:
        text.refuse_conflicts(file)
        if declared is None:
            kinds.refuse_plain(file)
        page = reading.read(path, file.text, declared, is_configured=_is_jupytexts(path))
    data = page.data if page else text.parse_json(file)
    if not isinstance(data, dict) or not ({"cells", "worksheets", "nbformat"} & data.keys()):
        raise FlowBookError(f'{path}: not a notebook: it has no "cells"')
    version = data.get("nbformat", 4)
    if type(version) is not int or not 1 <= version <= 4:
        raise FlowBookError(f"{path}: nbformat {version!r} is not supported; 4 and older are")
    if version < 4:
        data = _upgrade(data, path)
    if not isinstance(data.get("cells"), list):
        raise FlowBookError(f'{path}: not a notebook: "cells" must be a list')
    cells = [_cell(raw, number, path) for number, raw in enumerate(data["cells"], 1)]
    _make_ids_unique(cells)
    return Document(file, data, cells, version < 4, page)


def _is_jupytexts(path: Path) -> bool:
    return pairs.is_configured(path) or path.with_suffix(".ipynb").is_file()


def _upgrade(data: Json, path: Path) -> Json:
    import nbformat

    try:
        module = nbformat.versions[data["nbformat"]]
        old = module.to_notebook_json(copy.deepcopy(data), minor=data.get("nbformat_minor", 0))
        new: Json = nbformat.convert(old, 4)  # type: ignore[no-untyped-call]
    except (nbformat.ValidationError, AttributeError, KeyError, TypeError, ValueError) as error:
        problem = str(error).partition("\n")[0]
        raise FlowBookError(
            f"{path}: a damaged nbformat {data['nbformat']} file: {problem}"
        ) from error
    for cell in new["cells"]:
        cell.pop("id", None)  # they are random
    return new


def _cell(raw: Any, number: int, path: Path) -> SavedCell:
    where = f"{path}, cell {number}"
    if not isinstance(raw, dict) or not isinstance(raw.get("cell_type"), str):
        raise FlowBookError(f'{where}: has no "cell_type"')
    kind, source = raw["cell_type"], joined(raw.get("source"))
    if kind not in ("code", "markdown", "raw") and "execution_count" in raw:
        raise FlowBookError(
            f'{where}: unknown "cell_type" {kind!r}'
        )  # or its code would go unchecked
    if source is None and kind == "code":
        raise FlowBookError(f'{where}: "source" must be text or a list of lines')
    outputs = raw.get("outputs") or []
    if kind == "code" and not (
        isinstance(outputs, list) and all(isinstance(o, dict) for o in outputs)
    ):
        raise FlowBookError(f'{where}: "outputs" must be a list of outputs')
    metadata = raw["metadata"] if isinstance(raw.get("metadata"), dict) else {}
    tags = tuple(map(str, metadata["tags"])) if isinstance(metadata.get("tags"), list) else ()
    mocks, post_cell_code = _nbmake(metadata.get("nbmake", {}), where)
    count, given = raw.get("execution_count"), raw.get("id")
    return SavedCell(
        id=given if isinstance(given, str) else "",
        number=number,
        kind=kind,
        source=(source or "").replace("\r\n", "\n"),
        tags=tags,
        outputs=outputs if kind == "code" else [],
        count=count if type(count) is int and count > 0 else None,  # Databricks saves 0
        keeps_output="keep_output" in tags
        or bool(metadata.get("keep_output") or metadata.get("init_cell")),
        mocks=mocks,
        post_cell_code=post_cell_code,
    )


def _nbmake(given: Any, where: str) -> tuple[Json, str]:
    mocks = given.get("mock", {}) if isinstance(given, dict) else None
    if not isinstance(mocks, dict):
        raise FlowBookError(f'{where}: "nbmake" and its "mock" must be objects')
    lines = given.get("post_cell_execute", [])
    if joined(lines) is None:
        raise FlowBookError(f'{where}: "post_cell_execute" must be a list of lines')
    return mocks, lines if isinstance(lines, str) else "\n".join(lines)


def joined(value: Any) -> str | None:
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        return "".join(value)
    return value if isinstance(value, str) else None


def _make_ids_unique(cells: list[SavedCell]) -> None:
    given = {cell.id for cell in cells}
    taken = {""}
    for cell in cells:
        if cell.id in taken:
            cell.id = f"cell-{cell.number}"
            while cell.id in given:
                cell.id += "-"
        taken.add(cell.id)
