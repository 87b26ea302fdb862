"""`--confirm` and `--verify`: show what a finding does to the outputs."""

from collections.abc import Mapping
from functools import partial

from flowbook_cli.findings.types import ERROR, Finding, NotebookReport
from flowbook_cli.outputs import causes, text
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import Session
from kernel_shim.model import rules, wording
from kernel_shim.model.locations import VARIABLE, Location

_VICTIM_IS_ITSELF = (rules.READ_AND_WRITE, rules.INVALID_MUTATION)


def confirm(
    report: NotebookReport, session: Session, first_runs: Mapping[str, CellRun], comparer: Comparer
) -> None:
    shown: dict[str, str | None] = {}
    for finding in report.findings:
        if finding.rule in (*_VICTIM_IS_ITSELF, rules.WRITE_BELOW_READ):
            for victim in _victims(finding, report):
                if victim not in shown:
                    shown[victim] = _rerun(victim, report, session, comparer)
                finding.evidence = shown[victim]
                if "\n" in (finding.evidence or ""):  # it holds a diff
                    break
        elif finding.detail and finding.rule != "cell-error" and finding.cell in first_runs:
            nondeterminism_by_cell = {
                cell: run.reply.nondeterminism for cell, run in session.runs.items()
            }
            one, two = (runs[finding.cell].outputs for runs in (first_runs, session.runs))
            clock = partial(causes.clock_of, finding.cell, nondeterminism_by_cell)
            observed = nondeterminism_by_cell[finding.cell]
            if not comparer.compare(one, two, clock, observed=observed).differs:
                finding.evidence = "two fresh runs agree, so the saved output is out of date"
                continue
            finding.evidence = "two fresh runs differ, so this output is nondeterministic"
            if finding.cause is None:
                finding.help = (
                    "seed what is random in it, or hide the part that varies with `--mask`"
                )


def _victims(finding: Finding, report: NotebookReport) -> list[str]:
    if finding.rule == rules.WRITE_BELOW_READ:
        return [str(finding.other_cell)]
    number = report.by_id[finding.cell].number
    readers = [c.id for c in report.cells if c.number < number and finding.location in c.reads]
    return (
        [*readers[-1:], finding.cell] if finding.rule == rules.INVALID_MUTATION else [finding.cell]
    )


def _rerun(victim: str, report: NotebookReport, session: Session, comparer: Comparer) -> str | None:
    """The rerun is rolled back, so that each starts from the end of the fresh run."""
    effects, name = session.notebook.cells[victim].effects, report.name_of(victim)
    names = {at.owner for at in effects.changes - effects.imports.keys() if at.kind == VARIABLE}
    names |= {
        wording.root_name(effects.spell(at))
        for at in effects.changes
        if at.owner in effects.frame_names
    }
    again = session.probe(victim, sorted(names))
    if again is None:
        return None
    found = comparer.compare(
        session.runs[victim].outputs, again.outputs, names=("first run", "rerun")
    )
    if found.differs:
        return f"rerun, {name} gives another output:\n{found.detail}"
    for variable, values in again.reply.values.items():
        old, new = map(comparer.hide.apply, values)
        overwritten_below = (
            session.notebook.last_writer.get(Location(VARIABLE, variable), victim) != victim
        )
        if old != new and (not overwritten_below or variable in effects.frame_names.values()):
            return f"rerun, {name} leaves another `{variable}`:\n{text.diff(old, new, ('before', 'after'))}"
    return f"{name} was rerun, and no difference showed"


def verify(
    report: NotebookReport,
    runs: Mapping[str, CellRun],
    fresh: Mapping[str, CellRun],
    comparer: Comparer,
) -> None:
    compared = different = 0
    for cell in report.cells:
        if cell.id not in fresh or cell.id not in runs or cell.status == "diagnostic":
            continue
        compared += 1
        found = comparer.compare(
            runs[cell.id].outputs, fresh[cell.id].outputs, names=("history", "fresh")
        )
        if found.differs:
            different += 1
            report.findings.append(
                Finding(
                    "output-differs",
                    ERROR,
                    cell.id,
                    "the output that the history leaves is not what a fresh run gives",
                    "rerun the cells of the plan, or use `--settle`",
                    detail=found.detail,
                )
            )
    report.notes.append(
        f"verified against a fresh run: {compared - different} of {compared} outputs agree"
    )
    for cell_id in [cell_id for cell_id, run in fresh.items() if run.error]:
        report.notes.append(f"the fresh run stopped with an error in {report.name_of(cell_id)}")
