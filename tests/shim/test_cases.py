import importlib.util
import sys

import pytest

from tests import support

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

CASES = {
    f"{file.stem}/{name}": case
    for file in sorted((support.ROOT / "tests" / "cases").glob("*.toml"))
    for name, case in tomllib.loads(file.read_text()).items()
}


def verdict_of(name):
    """Return the case's own verdict, or else the one that its file's name implies."""
    return CASES[name].get("verdict", {"cle": "clean", "div": "diverges"}.get(name[:3]))


def test_every_case_says_what_it_expects():
    diverging = [name for name in CASES if verdict_of(name) == "diverges"]
    assert [name for name in diverging if not CASES[name].get("findings")] == []
    for name, case in CASES.items():
        assert verdict_of(name) or case.keys() & {"findings", "statuses", "outputs"}, name
        assert all(len(wanted.split()) >= 2 for wanted in case.get("findings", ())), name


@pytest.mark.kernel
@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case = CASES[name]
    for module in case.get("needs", ()):
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"needs {module}")
    if sys.version_info < tuple(case.get("python", ())):
        pytest.skip("needs a newer Python")
    for path, text in case.get("files", {}).items():
        support.put(path, text)
    history = support.write_history("case.jsonl", case["cells"], case.get("steps"))

    report = support.replay(history, enforce=case.get("enforce"), settle=case.get("settle", False))

    found = [[f.cell, f.rule, f.location, f.other_cell] for f in report.findings]
    messages = [f.message for f in report.findings]
    rules = {finding.rule for finding in report.findings}
    verdict = verdict_of(name)
    assert not any("could not watch" in m or "as FlowBook expects" in m for m in messages), messages
    if verdict == "clean":
        assert messages == []
    if verdict == "diverges":
        assert rules - {"cell-error"}, messages
    if not any(word in str(case) for word in ("raise", "unwritten", "cell-error")):
        assert "cell-error" not in rules, messages
    for wanted in map(str.split, case.get("findings", [])):
        assert wanted in [finding[: len(wanted)] for finding in found], (found, messages)
    assert not rules & set(case.get("absent", ())), messages
    if "statuses" in case:
        assert " ".join(cell.status for cell in report.cells) == case["statuses"], messages
    for cell, text in case.get("outputs", {}).items():
        assert support.printed(report.by_id[cell]) == text
