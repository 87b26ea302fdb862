"""Works out all that `init` would do, without changing a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli import git
from flowbook_cli.adoption import (
    changes,
    configuration,
    first_run,
    hook,
    origin,
    packages,
    peers,
    workflow,
)
from flowbook_cli.adoption.changes import Change
from flowbook_cli.adoption.first_run import FirstRun
from flowbook_cli.adoption.managers import Installation, Installer
from flowbook_cli.adoption.repository import Repository
from flowbook_cli.baselines import folder, pinning
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import config, discovery, notebooks, pairing
from flowbook_cli.inputs.config import Config
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs import gating
from flowbook_cli.jobs.project import Plan
from flowbook_cli.session import interpreters, system
from flowbook_cli.settings import HAZARDS
from flowbook_cli.words import counted
from kernel_shim.model import wording
from kernel_shim.system import relative

_BASELINE_FOLDER = "flowbook-baseline"


@dataclass
class Proposal:
    changes: list[Change] = field(default_factory=list)
    command: list[str] | None = None  # that switches the hook on
    run: FirstRun | None = None
    notes: list[str] = field(default_factory=list)


class Proposer:
    def __init__(self, repository: Repository, plan: Plan) -> None:
        self._repository, self._plan = repository, plan
        self._proposal = Proposal()
        self._pyproject = Path(relative(repository.project / "pyproject.toml"))
        self._hook_path = Path(relative(repository.root / hook.FILE_NAME))
        self._hook_file = changes.existing(self._hook_path)
        repos = hook.repos_in(self._hook_file.text if self._hook_file else "", self._hook_path)
        self._has_hook = hook.is_in(repos, repository)
        self._excluded: dict[str, str] = {}
        self._needs: dict[str, dict[str, str]] = {}
        has_file = (repository.project / gating.DEFAULT_BASELINE).exists()
        default = gating.DEFAULT_BASELINE if has_file else _BASELINE_FOLDER
        self._values: dict[str, Any] = {"fail-on": HAZARDS, "baseline": default}
        if plan.options.get("pin_outputs"):
            self._values["pin-outputs"] = True
        path = Path(relative(repository.project / repository.table.get("baseline", default)))
        self._baseline = folder.open_at(path, is_updated=True)
        # Else a second `init` would accept the faults that have come in since the first.
        self._is_first = "baseline" not in repository.table or not self._baseline.path.exists()

    def propose(self, may_run: Callable[[list[Path], str], bool]) -> Proposal | None:
        """Return None if `may_run`, given the notebooks and the interpreter, doesn't let them run."""
        repository, proposal = self._repository, self._proposal
        if self._is_first:
            self._migrate_settings()
        self._adopt_settings()
        paths = self._plan.notebooks()
        notebook = paths[0] if paths else repository.project / "any.ipynb"
        interpreter = interpreters.choose(
            self._plan.settings_for(notebook), notebook.absolute().parent
        )
        gates = self._gates(paths, interpreter)
        changes.refuse_unwritable([*self._configuration(), *gates])
        if self._is_first:
            if paths and not may_run(paths, str(interpreter)):
                return None
            self._run(paths, has_environment=interpreter.origin != interpreters.OWN)
        proposal.changes = [*self._configuration(), *proposal.changes, *gates]
        changes.refuse_unwritable(proposal.changes)
        names = [relative(change.path, repository.root) for change in proposal.changes]
        if ignored := sorted(git.ignored(repository.root, names)):
            proposal.notes.append(
                f"git ignores {wording.listed(ignored)}, which the gates need: use `git add -f`"
            )
        programs = system.program_folders(interpreter.executable)
        proposal.command, advice = hook.installer(repository, programs)
        proposal.notes += filter(None, [advice])
        return proposal

    def _migrate_settings(self) -> None:
        migrated, project_ = peers.settings(self._repository), self._repository.project
        self._values |= migrated.values
        self._proposal.notes += migrated.notes
        found = self._plan.configs.finder().find([project_]) if migrated.left_out else []
        for pattern in migrated.left_out:
            if any(discovery.matches(pattern, path, project_) for path in found):
                self._excluded[pattern] = "as for pytest"

    def _edit_configuration(self, source: str) -> str:
        values = self._values if self._is_first else {}
        return configuration.with_needs(
            configuration.edited(source, values, self._excluded), self._needs
        )

    def _configuration(self) -> list[Change]:
        file = self._repository.pyproject_file
        return changes.of_text(self._pyproject, file, self._edit_configuration)

    def _adopt_settings(self) -> None:
        file = self._repository.pyproject_file
        proposed = config.parse(
            self._edit_configuration(file.text if file else ""), self._pyproject
        )
        assert isinstance(proposed, Config)
        self._plan.configs.assume(proposed)
        self._plan.project = proposed

    def _run(self, paths: list[Path], *, has_environment: bool) -> None:
        repository, proposal, baseline = self._repository, self._proposal, self._baseline
        proposal.run = run = first_run.run(self._plan, baseline)
        for path, reason in (run.broken | run.refused).items():
            if (
                "ModuleNotFoundError" in reason
                and not has_environment
                and repository.lists_packages
            ):
                raise FlowBookError(
                    f"{path}, {reason}; install the project in an environment first, or pass --python"
                )
            for member in [one.path for one in _readable([path])] or [path]:
                self._excluded[first_run.pattern_for(member, repository)] = reason
        own = [r for r in run.reports if self._plan.configs.of(Path(r.path)) is self._plan.project]
        if len(own) < len(run.reports):
            proposal.notes.append(
                "some notebooks have a [tool.flowbook] of their own, which holds for them"
            )
        self._needs = first_run.needs(repository, run.reports)
        proposal.changes += self._baseline_changes(run)
        proposal.notes += run.notes + first_run.unshared_inputs(repository, run.reports)
        if pages := first_run.undeclared_pages(repository, paths):
            names = wording.listed([relative(page) for page in pages])
            proposal.notes.append(
                f"not taken, for want of a header: {names}; `include` in [tool.flowbook] adds such files"
            )

    def _baseline_changes(self, run: FirstRun) -> list[Change]:
        """Return the files to write. Only `--update-baseline` removes any."""
        files = gating.baseline_changes(self._plan, self._baseline, run.reports)
        found = [Change(one.path, one.data, [], one.before) for one in files if one.data]
        baselines = [report.new_baseline for report in run.reports if report.new_baseline]
        findings = counted(sum(report.baselined for report in run.reports), "finding")
        outputs = counted(sum(len(one.pins) for one in baselines), "cell")
        partial = sum(pinning.is_partial(pin) for one in baselines for pin in one.pins)
        if found:
            found[0].shown = [f" accepts today's {findings}, and pins the outputs of {outputs}"]
            if partial:
                found[0].shown.append(
                    f" {partial} of them only in part, since the rest varies whatever the seeds"
                )
            found[0].shown_path = self._baseline.folder
        return found

    def _gates(self, paths: list[Path], interpreter: interpreters.Interpreter) -> list[Change]:
        repository, found = self._repository, []
        if self._has_hook and workflow.exists(repository) and not self._is_first:
            return []
        documents, source = _readable(paths), origin.find()
        installation = self._installation(documents, interpreter)
        if not self._has_hook:
            command, note = hook.local_command(repository, installation)
            entry = hook.entry(repository, source, command)
            found += changes.of_text(
                self._hook_path,
                self._hook_file,
                lambda old: hook.edited(old, self._hook_path, entry),
            )
            self._proposal.notes += [note] if note and source is None else []
        if not workflow.exists(repository):
            found += self._workflow(installation, source)
        return found

    def _installation(
        self, documents: list[Document], interpreter: interpreters.Interpreter
    ) -> Installation:
        environment = system.environment_of(interpreter.executable)
        is_own = interpreter.origin == interpreters.OWN
        if is_own:
            self._proposal.notes.append(
                "no environment of the project's was found, so notebooks run on FlowBook's own packages"
            )
        installed, root = packages.of(interpreter), self._repository.project
        imported = set[str]().union(
            *(
                packages.imported_by(
                    [cell.source for cell in one.code_cells], [one.path.parent, root, root / "src"]
                )
                for one in documents
            )
        )
        return Installer(
            self._repository, installed, imported, None if is_own else environment
        ).installation()

    def _workflow(self, installation: Installation, source: origin.Origin | None) -> list[Change]:
        repository = self._repository
        text = workflow.source(repository, installation, source)
        found = changes.of_text(Path(relative(workflow.path_for(repository))), None, lambda _: text)
        copy = Path(relative(repository.root / workflow.COPY_PATH))
        if not (source and source.is_shared) and not copy.exists():
            why = " this FlowBook, for the workflow, since it was not installed from a URL that CI can reach"
            found.append(Change(copy, origin.archive(), [why]))
        if installation.undeclared:
            names = wording.listed(installation.undeclared)
            self._proposal.notes.append(
                f"the workflow installs the project with {installation.manager}, and adds {names}, "
                "which the project doesn't list"
            )
        return found


def _readable(paths: list[Path]) -> list[Document]:
    """Read the notebooks that can be read, with their paired files. The run reports the rest."""
    found = []
    for path in paths:
        try:
            found += [document := notebooks.read(path), *pairing.paired_documents(document)]
        except FlowBookError:
            continue
    return found
