"""The `flowbook` command, and the one place that maps exceptions to exit codes."""

import contextlib
import gc
import io
import os
import signal
import sys
from types import FrameType
from typing import NoReturn

import click

from flowbook_cli import __version__, errors, failures
from flowbook_cli.commands import check, explain, fix, history, init, options, recover, replay
from flowbook_cli.session.system import STOP_SIGNALS


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="flowbook")
def cli() -> None:
    """Check that a notebook's outputs follow from its code. Checking runs the notebook."""


for _command in (
    init.init,
    check.check,
    replay.replay,
    fix.fix,
    recover.recover,
    explain.explain,
    history.history,
):
    cli.add_command(_command)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    # A second signal must not cut short the putting back of files.
    for stop in STOP_SIGNALS:
        signal.signal(stop, lambda number, frame: None)
    raise KeyboardInterrupt


def _run() -> int:
    try:
        return int(cli.main(prog_name="flowbook", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
    except (KeyboardInterrupt, click.Abort):
        click.echo("interrupted", err=True)
        return errors.INTERRUPTED
    except Exception as error:  # a bug of ours must not look like findings
        options.show_error(*failures.explain(error))
    return errors.COULD_NOT_CHECK


def _start_quickly() -> None:
    gc.set_threshold(50_000)  # imports make many objects, and little garbage
    # Beside JupyterLab, jsonschema spends over a second on this grammar, which we never use.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def main() -> NoReturn:
    _start_quickly()
    for stop in STOP_SIGNALS:
        if stop != getattr(signal, "SIGHUP", None) or signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    code = _run()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # Everything is closed by now, and tearing down the imports would add a tenth to a short check.
    os._exit(code)
