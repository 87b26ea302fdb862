"""The options that several commands share, and the reporting that ends each of them."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from flowbook_cli import atomic, errors
from flowbook_cli.findings import rules
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import config
from flowbook_cli.jobs.project import Plan
from flowbook_cli.reports import formats, progress
from flowbook_cli.reports.text import one_line, printable

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


def flag(name: str, text: str) -> Callable[[Command], Command]:
    """On, off, or left to the configuration."""
    return click.option(f"--{name}/--no-{name}", default=None, help=text)


def _selectors(
    context: click.Context, option: click.Parameter, values: Sequence[str]
) -> tuple[str, ...]:
    names = tuple(name.strip() for value in values for name in value.split(",") if name.strip())
    rules.check_selectors(names, f"--{option.name}")
    return names


def _masks(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> tuple[str, ...]:
    config.check_patterns(values, "--mask")
    return values


def _seconds(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value >= 0):
        raise click.BadParameter("it must be a number of seconds, or 0 for no limit")
    return value


def _reports(
    context: click.Context, option: click.Parameter, values: Sequence[str]
) -> tuple[tuple[str, Path], ...]:
    pairs = [value.partition("=") for value in values]
    if any(name not in formats.NAMES or not path for name, _, path in pairs):
        raise click.BadParameter(f"write FORMAT=FILE, with one of {', '.join(formats.NAMES)}")
    return tuple((name, Path(path)) for name, _, path in pairs)


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def running(command: Command) -> Command:
    return _together(
        click.option("--python", metavar="PATH", help="The interpreter or environment to run in."),
        click.option("--kernel", metavar="NAME", help="Run in this kernelspec's interpreter."),
        click.option(
            "--timeout",
            type=float,
            callback=_seconds,
            metavar="SECONDS",
            help="The limit for each cell; 0 for none.  [default: 600]",
        ),
        click.option(
            "-j",
            "--jobs",
            type=click.IntRange(0),
            metavar="N",
            help="How many to run at once; 0 for one on each core.",
        ),
        click.option(
            "--select",
            multiple=True,
            callback=_selectors,
            metavar="RULES",
            help="Only these rules or categories.",
        ),
        click.option(
            "--ignore",
            multiple=True,
            callback=_selectors,
            metavar="RULES",
            help="Not these rules or categories.",
        ),
        click.option(
            "--mask",
            "masks",
            multiple=True,
            callback=_masks,
            metavar="REGEX",
            help="Text to ignore when outputs are compared.",
        ),
        click.option("--sanitize-file", type=PATH, metavar="FILE", help="Masks in nbval's format."),
        click.option(
            "--config", type=PATH, metavar="FILE", help="Use this pyproject.toml, not the nearest."
        ),
    )(command)


def reporting(command: Command) -> Command:
    return _together(
        click.option(
            "--format",
            type=click.Choice(formats.NAMES),
            default="rich",
            help="The report on stdout.",
        ),
        click.option(
            "--report",
            multiple=True,
            callback=_reports,
            metavar="FORMAT=FILE",
            help="Also write this report. May be repeated.",
        ),
        click.option(
            "--output", type=PATH, metavar="FILE.ipynb", help="Write the notebook as executed."
        ),
        flag("enforce", "Roll back a cell that violates a rule or raises."),
        flag("strict", "Fail on warnings too."),
        flag("restore-files", "Undo what the notebooks did to files."),
    )(command)


def plan_for(paths: Sequence[Path], options: dict[str, Any]) -> Plan:
    if options.get("python") and options.get("kernel"):
        raise click.UsageError("give --python or --kernel, not both")
    names = [options.get("format", "rich"), *(name for name, _ in options.get("report", ()))]
    options["keep_outputs"] = "html" in names or None
    return Plan(list(paths), options, progress.for_stderr(), lambda: formats.load(names[0]))


def uses_colour() -> bool:
    return not os.environ.get("NO_COLOR")


def say(note: str) -> None:
    click.echo(printable(note), err=True)


def finish(plan: Plan, reports: Sequence[NotebookReport]) -> int:
    name, durations = plan.options["format"], bool(plan.options.get("durations"))
    for report in reports:
        if report.error:
            say(f"error: {report.error if 'Traceback' in report.error else one_line(report.error)}")
    for note in plan.notes:
        say(f"note: {one_line(note)}")
    sys.stdout.write(formats.render(name, reports, for_stdout=True, durations=durations))
    if durations and name != "json":
        from flowbook_cli.reports import plain

        click.echo(plain.durations(reports), nl=False, err=name not in ("rich", "concise"))
    if name == "github" and os.environ.get("GITHUB_STEP_SUMMARY"):
        _append(Path(os.environ["GITHUB_STEP_SUMMARY"]), formats.render("markdown", reports))
    for extra, path in plan.options.get("report", ()):
        atomic.write(
            path, formats.render(extra, reports, durations=durations).encode("utf-8", "replace")
        )
    statuses = {report.status for report in reports}
    if "error" in statuses:
        return errors.COULD_NOT_CHECK
    return errors.FINDINGS if "failed" in statuses else errors.PASSED


def _append(path: Path, text: str) -> None:
    try:
        with path.open("a", encoding="utf-8", errors="replace") as out:
            out.write(text)
    except OSError as error:
        say(f"note: the step summary could not be written: {errors.reason(error)}")
