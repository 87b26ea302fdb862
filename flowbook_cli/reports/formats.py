"""The formats by name. Each renderer is imported only when it is asked for."""

import importlib
from collections.abc import Callable, Sequence

from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport

_RENDERERS = {
    "rich": ("terminal", "render"),
    "concise": ("plain", "concise"),
    "json": ("json_report", "render"),
    "github": ("github", "annotations"),
    "markdown": ("github", "step_summary"),
    "sarif": ("sarif", "render"),
    "junit": ("junit", "render"),
    "html": ("page", "render"),
}
NAMES = tuple(_RENDERERS)


def load(name: str) -> Callable[..., str]:
    if name not in _RENDERERS:
        raise FlowBookError(f"unknown format `{name}`; the choices are {', '.join(NAMES)}")
    module, function = _RENDERERS[name]
    renderer: Callable[..., str] = getattr(
        importlib.import_module(f"flowbook_cli.reports.{module}"), function
    )
    return renderer


def render(
    name: str,
    reports: Sequence[NotebookReport],
    *,
    for_stdout: bool = False,
    durations: bool = False,
) -> str:
    options = {"rich": {"for_stdout": for_stdout}, "json": {"durations": durations}}
    return load(name)(reports, **options.get(name, {}))
