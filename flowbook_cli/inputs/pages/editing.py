"""Changes the code in a text notebook, and leaves every other line as it is."""

import difflib
from collections.abc import Mapping

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs.pages import kinds, quarto, reading
from flowbook_cli.inputs.pages.page import Page, lines_of
from flowbook_cli.inputs.text import TextFile

Sources = Mapping[int, str | None]  # by place among the code cells; None joins one to that above


def edited(file: TextFile, page: Page, changes: Sources) -> bytes:
    """The result is read again, and must hold just the new code and the old text."""
    indices = [n for n, cell in enumerate(page.data["cells"]) if cell["cell_type"] == "code"]
    if any(indices[place] in page.elsewhere for place in changes):
        raise FlowBookError(f"{file.path}: the repair would change a file that it includes")
    wanted = [changes.get(place, source) for place, source in enumerate(page.sources())]
    for attempt in (_spliced, _rewritten):
        source = attempt(file, page, {indices[place]: new for place, new in changes.items()})
        again = reading.read(file.path, source, page.format)
        has_code = list(map(bare, again.sources())) == [bare(s) for s in wanted if s is not None]
        if has_code and again.sources("markdown") == page.sources("markdown"):
            return file.encode(source)
    raise FlowBookError(f"{file.path}: the repair can't be written in its format, {page.format}")


def bare(source: str) -> str:
    """Without the space that a format or an editor may add or drop."""
    return "\n".join(line.rstrip() for line in source.split("\n")).strip("\n")


def _spliced(file: TextFile, page: Page, changes: Sources) -> str:
    lines = lines_of(file.text)
    newline = "\r\n" if "\r\n" in file.text else "\n"
    is_open_ended = bool(lines) and not lines[-1].endswith(("\n", "\r"))
    lines[-1:] = [line + newline * is_open_ended for line in lines[-1:]]
    for index, new in sorted(changes.items(), reverse=True):
        numbers = page.lines[index]
        if new is None:
            del lines[page.lines[index - 1][-1] : numbers[-1]]
            continue
        old = page.data["cells"][index]["source"].split("\n")
        written = lines[numbers[0] - 1 : numbers[-1]]
        pairs = zip(old, written, strict=False)
        margin = next((w[: _depth(w) - _depth(o)] for o, w in pairs if o.strip()), "")
        fresh = [(margin + line if line else "") + newline for line in _as_written(new, page)]
        matcher = difflib.SequenceMatcher(None, old, new.split("\n"), autojunk=False)
        for was, now, size in matcher.get_matching_blocks():
            fresh[now : now + size] = written[was : was + size]
        lines[numbers[0] - 1 : numbers[-1]] = fresh
    source = "".join(lines)
    return source.removesuffix(newline) if is_open_ended else source


def _depth(line: str) -> int:
    return len(line) - len(line.lstrip())


def _as_written(source: str, page: Page) -> list[str]:
    lines = source.split("\n")
    if not page.format.startswith(kinds.SCRIPT[1:]) or page.format.endswith("hydrogen"):
        return lines
    from jupytext.magics import comment_magic

    return list(comment_magic(lines))


def _rewritten(file: TextFile, page: Page, changes: Sources) -> str:
    """In the light format, a blank line in a cell needs markers around the cell."""
    if page.format == quarto.FORMAT:
        return file.text
    with reading.through_jupytext(file.path) as jupytext:
        notebook = jupytext.reads(file.text, page.format)
        for index, new in sorted(changes.items(), reverse=True):
            if new is None:
                del notebook.cells[index]
            else:
                notebook.cells[index].source = new
        source = str(jupytext.writes(notebook, page.format))
    return source.replace("\n", "\r\n") if "\r\n" in file.text else source
