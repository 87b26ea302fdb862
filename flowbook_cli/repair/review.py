"""`--interactive`: the user takes each repair, skips it, or gives the name."""

import keyword
from collections.abc import Callable

from flowbook_cli.repair import diffs
from flowbook_cli.repair.drafts import Draft, RepairChanges
from flowbook_cli.repair.repairs import Problem, Repair
from flowbook_cli.repair.script import Script
from flowbook_cli.repair.versions import NamingOverrides, VariableVersion

SKIPPED = "you skipped its repair"

Prompt = Callable[[str], str | None]  # None once there are no more answers


class Review:
    def __init__(self, path: str, prompt: Prompt) -> None:
        self._path, self._prompt = path, prompt
        self._taken: set[tuple[Repair, tuple[str, ...]]] = set()
        self._has_quit = False

    def passes(
        self, script: Script, chosen: list[Problem], draft: Draft, overrides: NamingOverrides
    ) -> bool:
        """False if the answers call for another draft. A repair that stays the same is shown once."""
        is_unchanged = True
        for problem in chosen:
            repair = problem.repairs[0]
            note, names = draft.notes[repair], [v.name for v in draft.notes[repair].renamed]
            if not note.size or (repair, tuple(names)) in self._taken:
                continue
            given = None if self._has_quit else self._ask(script, draft, repair, overrides)
            if given is None:
                overrides.kept.update(version.key for version in note.renamed)
                problem.repairs, problem.failure = [], SKIPPED
            else:
                self._taken.add((repair, tuple(given)))
                overrides.names.update(zip((v.key for v in note.renamed), given, strict=True))
            is_unchanged &= given == names
        return is_unchanged

    def _ask(
        self, script: Script, draft: Draft, repair: Repair, overrides: NamingOverrides
    ) -> list[str] | None:
        """The names to use, or None to skip it."""
        note = draft.notes[repair]
        cells = {repair.cell, *repair.cells, *note.cells}
        diff = diffs.between(self._path, script.cells, draft.cells, draft.parts, cells)
        headline = (
            f"cell {script[repair.cell].number}: {note.summary(script.position[repair.cell])}"
        )
        text = f"\n{diff}{headline}{f' (sweeping: {note.sweep})' if note.sweep else ''}\n"
        choices = f"Take it? [y]es, [n]o, {'[r]ename, ' * bool(note.renamed)}[q]uit: "
        taken = {
            *script.words,
            *overrides.names.values(),
            *(v.name for n in draft.notes.values() for v in n.renamed),
        }
        while (answer := self._prompt(text + choices)) not in (None, "q", "quit"):
            text = ""
            if answer in ("y", "yes", "n", "no", "s", "skip"):
                return [version.name for version in note.renamed] if answer[0] == "y" else None
            if answer in ("r", "rename") and note.renamed:
                return self._names(note, taken)
            may_be_name = len(note.renamed) == 1
            if answer and may_be_name and not (text := _why_not(answer, note.renamed[0], taken)):
                return [answer]
        self._has_quit = True
        return None

    def _names(self, note: RepairChanges, taken: set[str]) -> list[str] | None:
        found: list[str] = []
        for version in note.renamed:
            text = " "
            while text:
                answer = self._prompt(
                    f"{text.lstrip(' ')}A name for `{version.variable}` [{version.name}]: "
                )
                if answer is None:
                    return None
                text = _why_not(name := answer or version.name, version, {*taken, *found})
            found.append(name)
        return found


def _why_not(name: str, version: VariableVersion, taken: set[str]) -> str:
    if name == version.name:
        return ""
    if not name.isidentifier() or keyword.iskeyword(name):
        return f"`{name}` can't be a name.\n"
    return f"`{name}` is in use.\n" if name in taken else ""
