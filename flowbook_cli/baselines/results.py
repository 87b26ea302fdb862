"""Takes from a fresh run of a cell all that a pin is made of, or compared with."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

from flowbook_cli.baselines import wildcards
from flowbook_cli.outputs import chart_data, noise, pictures, reading, scripts
from flowbook_cli.outputs.figures import PICTURES, Figure
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.session.runs import CellRun
from kernel_shim import digests
from kernel_shim.model.figures import FigureData, digest_of_picture


@dataclass
class FreshResult:
    text: str
    html: str  # what a browser shows beyond the text: tables, and the sources of scripted pages
    figures: list[FigureData]
    has_animation: bool = False  # whose frames together are the last of the figures
    has_unread_media: bool = False  # such as a sound, which no pin holds


def figures_of(runs: Mapping[str, CellRun]) -> dict[str, FigureData]:
    """Collect the data of all the figures, since a cell may show a file that another has saved."""
    return {key: data for run in runs.values() for key, data in run.reply.figures.items()}


def of_run(run: CellRun, hide: Masks, described: Mapping[str, FigureData]) -> FreshResult:
    observed = run.reply.nondeterminism
    paths = sorted(observed.temporary_paths, key=len, reverse=True)
    hide = replace(hide, literals=tuple((path, wildcards.WORD) for path in paths))
    shown = reading.read(noise.without_environment_reports(run.outputs, observed), hide)
    pages = [scripts.without_urls(scripts.without_media(page)) for page in shown.scripts]
    html = "\n".join(filter(None, [shown.tables, *pages]))
    figures = [_data_of(figure, described, observed.identifiers) for figure in shown.figures]
    media = [data for page in shown.scripts for data in scripts.embedded_media(page)]
    frames = [frame for data in media if (frame := described.get(digest_of_picture(data)))]
    return FreshResult(
        noise.without_identifiers(shown.text, observed.identifiers),
        noise.without_identifiers(html, observed.identifiers),
        [*figures, _animation(frames)] if frames else figures,
        has_animation=bool(frames),
        has_unread_media=bool(shown.media) or len(frames) < len(media),
    )


def _animation(frames: list[FigureData]) -> FigureData:
    numbered = enumerate(frames, 1)
    content = [f"frame {number}: {line}" for number, frame in numbered for line in frame.content]
    return replace(frames[0], content=content)


def _data_of(
    figure: Figure, described: Mapping[str, FigureData], identifiers: list[str]
) -> FigureData:
    if figure.kind not in PICTURES:
        content = noise.without_identifiers(json.dumps(figure.content), identifiers)
        values, rest = chart_data.as_lines(json.loads(content))
        version = digests.of_text(f"{figure.kind} {figure.version} {figure.lineage}")[:12]
        return FigureData(values, rest, version, figure.kind)
    if (data := described.get(digest_of_picture(figure.data))) is not None:
        return data
    pixels = [f"a picture with digest_{pictures.digest(figure)}"]
    # Another process drew it. Its pixels say something only under the same matplotlib.
    return FigureData([], pixels, figure.maker) if figure.maker else FigureData(pixels)
