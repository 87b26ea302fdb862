import json
from dataclasses import dataclass, field

import pytest

from flowbook_cli.jobs.fix_report import FixReport, Unrepaired, render_json
from flowbook_cli.repair.search import Applied
from flowbook_cli.reports.schemas import Schema, to_json


@dataclass
class Leaf:
    shown: int = 1
    secret: int = 2

    @property
    def total(self):
        return self.shown + self.secret


@dataclass
class Branch:
    leaves: dict = field(default_factory=lambda: {"a": [Leaf()]})


def test_only_published_fields_appear_and_in_the_declared_order():
    schemas = [Schema(Branch, ["leaves"]), Schema(Leaf, ["total", "shown"], ["secret"])]
    assert json.dumps(to_json(Branch(), schemas)) == '{"leaves": {"a": [{"total": 3, "shown": 1}]}}'


@pytest.mark.parametrize(
    ("published", "internal", "message"),
    [
        (["shown"], [], "Leaf: declared neither published nor internal: secret"),
        (["shown", "secret"], ["secret"], "declared twice: secret"),
        (["shown"], ["secret", "removed"], "not a field: removed"),
    ],
)
def test_each_field_must_be_declared_once(published, internal, message):
    with pytest.raises(TypeError, match=message):
        Schema(Leaf, published, internal)


def test_a_nested_dataclass_needs_a_schema_too():
    with pytest.raises(TypeError, match="Leaf has no schema"):
        to_json(Branch(), [Schema(Branch, ["leaves"])])


def test_the_report_of_fix_keeps_its_keys_and_their_order():
    report = FixReport("a.ipynb", [Applied(2, "copy", "s")], [Unrepaired(3, "r", "m", "why")])
    notebook = {
        "path": "a.ipynb",
        "repairs": [{"cell": 2, "kind": "copy", "summary": "s", "sweeping": None}],
        "unrepaired": [{"cell": 3, "rule": "r", "message": "m", "reason": "why"}],
        "diff": "",
        "written_to": None,
        "runs": 0,
        "notes": [],
        "error": None,
    }
    assert render_json([report]) == json.dumps({"version": 1, "notebooks": [notebook]}, indent=1)
