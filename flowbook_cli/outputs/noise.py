"""Sets aside the parts of an output that the kernel has observed to be no results."""

import re
from collections.abc import Callable, Collection, Sequence

from flowbook_cli.inputs.notebooks import Json, joined
from flowbook_cli.outputs import text
from kernel_shim.model.nondeterminism import Nondeterminism

IDENTIFIER = "<id>"
ENVIRONMENT_REPORT = "<report on the environment>"

_WORD = re.compile(r"[\w-]+", re.ASCII)
_HEXADECIMAL = re.compile(r"[0-9a-fA-F_-]+")


def without_environment_reports(outputs: list[Json], observed: Nondeterminism) -> list[Json]:
    """Return the outputs with one line in the place of each report, such as pip's log."""
    if not observed.environment_reports:
        return outputs
    outputs = [_stdout(""), *outputs]  # for a report that is empty this time
    texts = {n: joined(one.get("text")) or "" for n, one in enumerate(outputs) if _is_stdout(one)}
    if sum(map(len, texts.values())) != observed.stdout_length:  # some was cleared, or is a fork's
        return outputs
    unmarked = list(observed.environment_reports)
    offset = 0
    for position, whole in texts.items():
        pieces = []
        kept_from = 0
        for span in observed.environment_reports:
            start, end = (max(bound - offset, 0) for bound in span)
            if start <= len(whole):
                pieces.append(whole[kept_from:start])
                kept_from = end
                if span in unmarked:
                    unmarked.remove(span)
                    is_inside_a_line = start > 0 and whole[start - 1] != "\n"
                    pieces.append(("\n" if is_inside_a_line else "") + ENVIRONMENT_REPORT + "\n")
        outputs[position] = _stdout("".join(pieces) + whole[kept_from:])
        offset += len(whole)
    return outputs


def _is_stdout(output: Json) -> bool:
    return output.get("output_type") == "stream" and output.get("name") != "stderr"


def _stdout(printed: str) -> Json:
    return {"output_type": "stream", "name": "stdout", "text": printed}


def _has_skeleton_of(line: str, other: str) -> bool:
    return text.skeleton(line) == text.skeleton(other)


def collapsed(
    lines: Sequence[str],
    pattern: Sequence[str],
    wildcard: str,
    is_counterpart: Callable[[str, str], bool] = _has_skeleton_of,
) -> list[str]:
    """Return the lines, with the wildcard in the place of those that it stands for in the pattern."""
    segments: list[list[str]] = [[]]
    for line in pattern:
        if line == wildcard:
            segments.append([])
        else:
            segments[-1].append(line)
    if len(segments) == 1:
        return list(lines)
    first, *middle, last = segments
    found = list(lines[: len(first)])
    rest = list(lines[len(first) :])
    ending = rest[max(len(rest) - len(last), 0) :]
    rest = rest[: len(rest) - len(ending)]
    for segment in middle:
        start = next(
            (n for n, line in enumerate(rest) if segment and is_counterpart(line, segment[0])), 0
        )
        found += [wildcard, *rest[start : start + len(segment)]]
        rest = rest[start + len(segment) :]
    return [*found, wildcard, *ending]


def without_identifiers(fresh: str, identifiers: Collection[str]) -> str:
    for identifier in sorted(identifiers, key=len, reverse=True):
        fresh = fresh.replace(identifier, IDENTIFIER)
    return fresh


def both_without_identifiers(
    saved: str, fresh: str, identifiers: Collection[str]
) -> tuple[str, str]:
    """Hide the fresh text's ids, and whatever has the same form at their places in the saved text."""
    shown = [identifier for identifier in identifiers if identifier in fresh]
    if not shown:
        return saved, fresh
    old, new = saved.split("\n"), fresh.split("\n")
    pairs = zip(old, new, strict=True) if len(old) == len(new) else [(saved, fresh)]
    saved = "\n".join(_like_fresh(was, now, shown) for was, now in pairs)
    return saved, without_identifiers(fresh, shown)


def _like_fresh(saved: str, fresh: str, identifiers: Collection[str]) -> str:
    present = [identifier for identifier in identifiers if identifier in fresh]
    words = _WORD.findall(fresh) if present else []
    lengths = {len(word) for word in words if any(one in word for one in present)}
    counterparts = iter([word for word in words if len(word) in lengths])

    def hide(found: re.Match[str]) -> str:
        word = found[0]
        other = next(counterparts, "") if len(word) in lengths else ""
        if len(other) != len(word):
            return word
        own = [
            word[at : at + len(identifier)]
            for identifier in present
            if (at := other.find(identifier)) >= 0
            and _are_alike(identifier, word[at : at + len(identifier)])
        ]
        return without_identifiers(word, own)

    return _WORD.sub(hide, saved) if lengths else saved


def _are_alike(identifier: str, other: str) -> bool:
    return not _HEXADECIMAL.fullmatch(identifier) or bool(_HEXADECIMAL.fullmatch(other))


def is_same_but_for_native_output(
    saved: str, fresh: str, native: str, tolerances: text.Tolerances
) -> bool:
    """
    Tell whether the texts differ only in where the lines of a child process have landed.

    The stock kernel that saved the notebook may have let a later `print` overtake them.
    """
    for line in filter(None, map(str.rstrip, native.split("\n"))):
        if line in saved and line in fresh:
            saved, fresh = saved.replace(line, "", 1), fresh.replace(line, "", 1)
    old, new = ("\n".join(filter(None, whole.split("\n"))) for whole in (saved, fresh))
    return text.are_same(old, new, tolerances)
