"""
Predicts the effects of a new or edited cell from its source, before it has run.

A wrong prediction is safe: the real effects widen the plan, at the cost of a second kernel.
"""

import ast
from collections.abc import Sequence

from flowbook_cli.reuse.records import RecordedCell
from kernel_shim.model import magics, names, sources, wording
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import COLUMN, FRAME_KINDS, VARIABLE, variable


def effects_of(
    source: str, former: RecordedCell | None, above: Sequence[tuple[str, Effects]]
) -> Effects:
    """
    Adjust the effects of the cell's `former` version by the names that the edit adds and drops.

    `above` holds the source and the effects of each cell above.
    """
    now = names.analyse(source)
    was = names.analyse(former.source if former else "")
    old = former.run.reply.effects if former else Effects()
    dropped = was.free - now.free
    definitions: dict[str, frozenset[str]] = {}
    for code, _ in above:
        definitions.update(names.analyse(code).definitions)
    added = names.reachable(now.free - was.free, definitions)
    kept = [at for at in old.inputs if wording.root_name(old.spell(at)) not in dropped]
    parts = [
        (at, wording.root_name(effects.spell(at)))
        for _, effects in above
        for at in effects.changes
        if at.kind in FRAME_KINDS
    ]
    labels, used = _possible_labels(source), now.free | added
    columns = [at for at, root in parts if at.kind == COLUMN and at.part in labels and root in used]
    whole = [
        at for at, root in parts if root in added and all(at.owner != one.owner for one in columns)
    ]
    return Effects(
        reads=dict.fromkeys([*kept, *map(variable, added), *columns, *whole], 0),
        writes=dict.fromkeys(
            [*(at for at in old.writes if at.kind != VARIABLE), *map(variable, now.binds)], 0
        ),
        mutations=old.mutations,
        filled=old.filled,
        settings_changed=old.settings_changed,
    )


def _possible_labels(source: str) -> set[str]:
    """Return the cell's constants and attributes, spelled as the labels of columns are."""
    tree = sources.parse(magics.as_python(source).text) or sources.parse(source)
    return {
        repr(node.value if isinstance(node, ast.Constant) else node.attr)
        for node in ast.walk(tree or ast.Pass())
        if isinstance(node, ast.Constant | ast.Attribute)
    }
