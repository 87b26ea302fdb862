"""Compares each format with its file in `golden`. `pytest --update-golden` rewrites those files."""

from pathlib import Path

import pytest

from flowbook_cli import __version__
from flowbook_cli.reports import formats, plain
from tests.cli.reports import examples

GOLDEN = Path(__file__).parent / "golden"
SUFFIXES = {"json": "json", "sarif": "json", "markdown": "md", "junit": "xml", "html": "html"}


@pytest.fixture
def golden(request):
    """Return a function that gives a golden file's text, and first replaces it if asked to."""

    def read(name, fresh):
        if request.config.getoption("--update-golden"):
            (GOLDEN / name).write_bytes(fresh.encode())
        return (GOLDEN / name).read_text(encoding="utf-8")

    return read


@pytest.mark.parametrize("name", formats.NAMES)
@pytest.mark.parametrize("command", ["check", "replay"])
def test_each_format_matches_its_golden_file(command, name, golden):
    reports = getattr(examples, command)()
    fresh = formats.render(name, reports).replace(f'"{__version__}"', '"VERSION"')
    assert fresh == golden(f"{command}-{name}.{SUFFIXES.get(name, 'txt')}", fresh)


def test_durations_match_their_golden_files(golden):
    reports = examples.check()[2:]
    as_json = formats.render("json", reports, durations=True)
    assert as_json == golden("durations-json.json", as_json)
    as_text = plain.durations(reports)
    assert as_text == golden("durations-plain.txt", as_text)
