"""The options that several commands share, and the reporting that ends each of them."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click

from flowbook_cli import atomic, errors, rules
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import config
from flowbook_cli.jobs.project import Plan
from flowbook_cli.reports import formats, progress
from flowbook_cli.reports.text import one_line, printable
from flowbook_cli.settings import DEBUG_TOPICS, LEVELS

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


def seconds(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value >= 0):
        raise click.BadParameter("it must be a number of seconds, from 0 up")
    return value


def _tolerance(
    context: click.Context, option: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 <= value < 1:
        raise click.BadParameter("it must be a number from 0 to below 1")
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


def timeout(command: Command) -> Command:
    return click.option(
        "--timeout",
        type=float,
        callback=seconds,
        metavar="SECONDS",
        help="The limit for each cell, unless the notebook sets one; 0 for none.  [default: 600]",
    )(command)


def jobs(command: Command) -> Command:
    return click.option(
        "-j",
        "--jobs",
        type=click.IntRange(0),
        metavar="N",
        help="How many to run at once; 0 for one on each core.",
    )(command)


def running(command: Command) -> Command:
    return _together(
        click.option("--python", metavar="PATH", help="The interpreter or environment to run in."),
        click.option("--kernel", metavar="NAME", help="Run in this kernelspec's interpreter."),
        timeout,
        jobs,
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


def only_notebooks(command: Command) -> Command:
    text = "Pass over a named script or page that would not be taken in a folder."
    return click.option("--only-notebooks", is_flag=True, default=None, help=text)(command)


def yes(
    text: str = "Repeat a run without asking, even if it did what can't be undone.",
) -> Callable[[Command], Command]:
    return click.option("--yes", "-y", is_flag=True, help=text)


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
        click.option(
            "--fail-on",
            type=click.Choice(LEVELS),
            help="Fail on wrong outputs; on hazards of rerunning too; or on every rule.  [default: all]",
        ),
        click.option(
            "--verbose",
            "-v",
            is_flag=True,
            help="Also show the findings beyond that level, and why cells ran.",
        ),
        click.option(
            "--tolerance",
            type=float,
            callback=_tolerance,
            metavar="NUMBER",
            help="How far two floats may differ, relative to their size.  [default: 1e-9]",
        ),
        flag("strict", "Fail on warnings too."),
        flag("restore-files", "Undo what the notebooks did to files."),
        click.option(
            "--debug",
            type=click.Choice(DEBUG_TOPICS),
            multiple=True,
            help="With `trace`, print each cell's events on stderr. May be repeated.",
        ),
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


def show_error(message: str, traceback: str | None = None) -> None:
    """Print an error on stderr, after the traceback of a bug that could not be logged."""
    if traceback:
        say(traceback.rstrip("\n"))
    say(f"error: {message}")


@contextlib.contextmanager
def reporting_notes(plan: Plan) -> Iterator[None]:
    """Report what became of the user's files, even if the command never gets to its report."""
    try:
        yield
    except BaseException:
        for note in dict.fromkeys([*plan.notes, *plan.if_cut_short]):
            say(f"note: {one_line(note)}")
        raise


def finish(plan: Plan, reports: Sequence[NotebookReport]) -> int:
    name, durations = plan.options["format"], bool(plan.options.get("durations"))
    for report in reports:
        report.verbose = bool(plan.options.get("verbose"))
        if report.error:
            show_error(one_line(report.error), report.traceback)
    for note in plan.notes:
        say(f"note: {one_line(note)}")
    shown = reports
    if name in ("rich", "concise"):  # beside stderr, which has just given these
        shown = [replace(r, notes=[n for n in r.notes if n not in plan.notes]) for r in reports]
    sys.stdout.write(formats.render(name, shown, for_stdout=True, durations=durations))
    if durations and name != "json":
        from flowbook_cli.reports import plain

        click.echo(plain.durations(reports), nl=False, err=name not in ("rich", "concise"))
    if name == "github" and os.environ.get("GITHUB_STEP_SUMMARY"):
        _append(Path(os.environ["GITHUB_STEP_SUMMARY"]), formats.render("markdown", reports))
    for extra, path in plan.options.get("report", ()):
        atomic.write(
            path,
            formats.render(extra, reports, durations=durations).encode("utf-8", "replace"),
            is_report=True,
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
