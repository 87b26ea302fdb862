"""The default report. User text goes into `Text` objects, never through rich's markup."""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from flowbook_cli.findings.types import ERROR, NotebookReport, TimelineStep
from flowbook_cli.outputs.comparing import FIGURE
from flowbook_cli.reports import answers, blocks, excerpts, summary
from flowbook_cli.reports.blocks import FindingBlock
from flowbook_cli.reports.text import one_line, printable
from flowbook_cli.words import counted
from kernel_shim.protocol import WARNING_NOTE

_STATUS_COLOURS = {"passed": "green", "failed": "red", "error": "red", "skipped": "yellow"}
_WIDEST = 110
_CODE = re.compile(r"`[^`]*`")


def render(reports: Sequence[NotebookReport], *, for_stdout: bool = False) -> str:
    probe = (
        Console() if for_stdout else Console(file=io.StringIO(), force_terminal=False, width=100)
    )
    colours = probe.color_system if not probe.no_color else None
    out = io.StringIO()
    console = Console(file=out, color_system=colours, force_terminal=bool(colours), soft_wrap=True)  # type: ignore[arg-type]
    for line in _lines(reports, min(probe.width, _WIDEST)):
        console.print(line)
    return out.getvalue()


def _lines(reports: Sequence[NotebookReport], width: int) -> Iterator[Text]:
    fixable = 0
    for report in reports:
        if report.timeline:
            yield from _timeline(report, width)
        for block in blocks.of(report):
            fixable += block.lead.fixable and report.timeline is None
            yield from _block(block, report, width)
            yield Text()
    for report in reports:
        status = Text(f"{report.status:<8}", f"bold {_STATUS_COLOURS[report.status]}")
        yield Text.assemble(status, one_line(report.path))
        for note in (*answers.of(report), *report.notes):
            if not note.startswith(WARNING_NOTE):
                yield from _wrapped(" " * 8, note, width, "", hang=10)
        if plan := summary.plan(report):
            yield from _wrapped(
                " " * 8 + ("settled: " if report.plan and report.plan.carried_out else "plan: "),
                plan,
                width,
                "bold",
            )
    yield Text()
    for python in dict.fromkeys(report.python for report in reports if report.python):
        yield Text(f"Python: {one_line(python)}", "dim")
    notes = dict.fromkeys(note for report in reports for note in report.notes)
    for note in (note for note in notes if note.startswith(WARNING_NOTE)):
        yield from _wrapped(WARNING_NOTE, note.removeprefix(WARNING_NOTE), width, "bold yellow")
    yield Text(summary.totals(reports), "bold")
    if any(map(_has_changed_picture, reports)):
        yield Text("`--report html=FILE` shows each saved figure beside the fresh one.")
    if fixable:
        yield Text(f"`flowbook fix` can attempt {counted(fixable, 'error')}, marked [*].")


def _has_changed_picture(report: NotebookReport) -> bool:
    return any(kind.startswith(FIGURE) for f in report.findings for kind in f.differences)


def _wrapped(
    label: str, text: str, width: int, style: str, *, hang: int | None = None
) -> Iterator[Text]:
    indent = " " * (len(label) if hang is None else hang)
    glued = _CODE.sub(_unbreakable, one_line(text))
    lines = textwrap.wrap(
        glued,
        width,
        initial_indent=" " * len(label),
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    first, *rest = [line.replace("\0", " ") for line in lines] or [""]
    yield Text.assemble((label, style), first[len(label) :])
    yield from (Text(printable(line)) for line in rest)


def _unbreakable(code: re.Match[str]) -> str:
    """Keep a short piece of code on one line, and so a command, which is there to be copied."""
    is_kept = len(code[0]) < 40 or code[0].startswith("`flowbook ")
    return code[0].replace(" ", "\0") if is_kept else code[0]


def _block(block: FindingBlock, report: NotebookReport, width: int) -> Iterator[Text]:
    lead = block.lead
    colour = "red" if lead.severity == ERROR else "yellow"
    headline = ("[*] " if lead.fixable and report.timeline is None else "") + block.headline
    yield from _wrapped(
        f"{lead.severity}[{lead.rule}]: ", headline, width, f"bold {colour}", hang=2
    )
    where = (
        summary.position(report, lead)
        if len(block.cells) == 1
        else summary.cell_list(report, block.cells)
    )
    yield Text.assemble(
        ("  --> ", "blue"),
        f"{one_line(summary.file_position(report, lead))}, {where}",
        (f" (level: {lead.level})", "dim"),
    )
    yield from excerpts.render(block, report, width, colour)
    if lead.detail:
        yield from _detail(
            _sample(lead.detail) if lead.cause else lead.detail, is_diff=lead.rule != "cell-error"
        )
    if lead.note:
        yield from _wrapped("  note: ", lead.note, width, "bold")
    if len(block.rules) > 1:
        opening = "this also breaks" if len(block.cells) == 1 else "these cells also break"
        yield from _wrapped("  note: ", f"{opening} {' and '.join(block.rules[1:])}", width, "bold")
    evidence = list(
        dict.fromkeys(finding.evidence for finding in block.findings if finding.evidence)
    )
    for shown in [text for text in evidence if "\n" in text][:2] or evidence[:1]:
        sentence, _, diff = shown.partition("\n")
        yield from _wrapped("  seen: ", sentence, width, "bold magenta")
        yield from _detail(diff, is_diff=True)
    if lead.help:
        advice = (
            lead.help.replace("this cell", "these cells")
            if len(block.cells) > 1 and lead.rule == "stale"
            else lead.help
        )
        yield from _wrapped("  help: ", advice, width, "bold cyan")


def _sample(diff: str) -> str:
    """Shorten the diff of a nondeterministic output, since a few lines say all."""
    lines = diff.split("\n")
    shown = [
        [line for line in lines if line.startswith(start)][:2] for start in ("- ", "+ ", "figure")
    ]
    return "\n".join(line for part in shown for line in part)


def _detail(detail: str, *, is_diff: bool) -> Iterator[Text]:
    for line in detail.splitlines():
        style = {"-": "red", "+": "green"}.get(line[:1], "") if is_diff else ""
        yield Text.assemble(("    | ", "blue"), (one_line(line), style))


def _timeline(report: NotebookReport, width: int) -> Iterator[Text]:
    steps = report.timeline or []
    yield Text(f"Timeline of {one_line(report.path)}", "bold")
    opening = next((n for n, step in enumerate(steps) if step.operation != "insert"), len(steps))
    if opening:
        yield Text(f"{'':>4}  {counted(opening, 'cell')} to start with", "dim")
    for number, step in enumerate(steps[opening:], 1):
        target = summary.cell_list(report, [step.cell]) if step.cell is not None else ""
        label = f"{number:>4}  {'rerun' if step.is_settling and step.cell else step.operation:<8}{one_line(target):<9} "
        style = "red" if step.problems else "yellow" if step.made_stale else ""
        first, *rest = _wrapped(label, _consequence(step, report), width, style)
        first.rstrip()
        yield from (first, *rest)
    yield Text()


def _consequence(step: TimelineStep, report: NotebookReport) -> str:
    stale = [f"stale: {summary.cell_list(report, step.made_stale)}"] if step.made_stale else []
    problems = (
        step.problems if len(step.problems) < 6 else [*step.problems[:3], "…", step.problems[-1]]
    )
    return "; ".join([*problems, *stale])
