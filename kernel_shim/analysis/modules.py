"""Decides how the cell used and changed modules: their attributes, their patches and their files."""

from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import SETTING, Location, module_setting
from kernel_shim.trace import StatementTrace

_PATCHES = "added attributes"
_HAVE_NO_SETTINGS = frozenset({"__main__", "sys"})


class _LastSignatures(NamedTuple):
    by_cell: Mapping[str, frozenset[int]] = {}  # of the statements of each cell's last run


def run(analysis: Analysis) -> None:
    for part in analysis.trace.statements:
        for location, is_compared in part.of(events.AttributeRead):
            if is_compared or location in analysis.context.changed_settings:
                analysis.use_setting(location, part.statement.line, "it loads the attribute")
        _take_patches(analysis, part)
        for repeated in part.of(events.ImportRepeated):
            _take_repeated_import(analysis, repeated, part.statement.line)
    _take_attributes(analysis)
    for package in sorted((analysis.packages | {"builtins"}) - _HAVE_NO_SETTINGS):
        analysis.use_setting(module_setting(package), 0, "a package's code reads its attributes")
    for (module,) in analysis.trace.of(events.ModuleFileChanged):
        analysis.hidden_state("outdated-module", module)
    for module, first_cell in analysis.trace.of(events.ImportPrintsOnce):
        if not analysis.context.is_below(first_cell):
            analysis.hidden_state("silent-import", module)


def _take_attributes(analysis: Analysis) -> None:
    context = analysis.context
    signatures = frozenset(part.statement.signature for part in analysis.trace.statements)
    earlier = analysis.recall(_LastSignatures).by_cell
    analysis.remember(_LastSignatures({**earlier, context.id: signatures}))
    is_same_code = earlier.get(context.id) == signatures
    for location, before, after, is_assigned in analysis.trace.of(events.AttributeCompared):
        last = context.last_run.settings_changed.get(location)
        if is_assigned:
            analysis.change_setting(location, before, after, "it assigns the attribute")
        elif before != after:
            analysis.change_setting(location, before, after, "the attribute's value differs")
            analysis.use_setting(location, 0, "the new value may build on the old one")
        elif is_same_code and last is not None and last.after == after:
            analysis.change_setting(
                location, before, after, "the same code gave it this value before"
            )


def _take_patches(analysis: Analysis, part: StatementTrace) -> None:
    effects = analysis.effects
    for (names,) in part.of(events.PatchesUsed):
        for location in (Location(SETTING, _PATCHES, name) for name in sorted(names)):
            if location not in effects.settings_changed:
                analysis.use_setting(location, part.statement.line, "it names an added attribute")
    for (names,) in part.of(events.PatchesAdded):
        for location in (Location(SETTING, _PATCHES, name) for name in sorted(names)):
            analysis.change_setting(location, "absent", "present", "it adds the attribute")


def _take_repeated_import(analysis: Analysis, event: events.ImportRepeated, line: int) -> None:
    if analysis.context.is_below(event.first_cell):
        return
    for location in event.inputs:
        analysis.may_read(location, f"from the top, importing `{event.package}` here would read it")
    for location in event.changed_inputs:
        label = analysis.effects.spell(location)
        analysis.hidden_state("outdated-import", event.package, line, label)
