"""SARIF 2.1.0, for code scanning."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

from flowbook_cli import __version__, rules
from flowbook_cli.findings import code_digests
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.reports import blocks, summary
from flowbook_cli.reports.github import repository_path
from flowbook_cli.reports.text import printable

Json = dict[str, Any]

_RULE_IDS = [rule.name for rule in rules.RULES]


def render(reports: Sequence[NotebookReport]) -> str:
    failures = [
        {"level": "error", "message": _text(report.error), "locations": [_location(report, 1)]}
        for report in reports
        if report.error
    ]
    run = {
        "tool": {
            "driver": {
                "name": "FlowBook",
                "version": __version__,
                "rules": list(map(_rule, rules.RULES)),
            }
        },
        "invocations": [
            {"executionSuccessful": not failures, "toolExecutionNotifications": failures}
        ],
        "results": [result for report in reports for result in _results(report)],
    }
    schema = "https://json.schemastore.org/sarif-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=1) + "\n"


def _rule(rule: rules.Rule) -> Json:
    return {
        "id": rule.name,
        "shortDescription": {"text": rule.summary},
        "fullDescription": {"text": rule.why},
        "defaultConfiguration": {"level": rule.severity},
    }


def _text(message: str) -> Json:
    # In SARIF, `[text](target)` is a link.
    return {"text": printable(message).replace("](", "\\](")}


def _location(report: NotebookReport, line: int) -> Json:
    uri = quote(os.fsencode(repository_path(report.path)))
    return {"physicalLocation": {"artifactLocation": {"uri": uri}, "region": {"startLine": line}}}


def _results(report: NotebookReport) -> Iterator[Json]:
    seen: Counter[str] = Counter()
    for block in blocks.of_each_cell(report, everything=True):
        lead = block.lead
        fingerprint = (
            f"{lead.rule}:{code_digests.of_line(report.by_id[lead.cell].source, lead.line)}"
        )
        seen[fingerprint] += 1
        digest = hashlib.sha256(fingerprint.encode()).hexdigest()
        yield {
            "ruleId": lead.rule,
            "ruleIndex": _RULE_IDS.index(lead.rule),
            "level": lead.severity if report.counts(lead) else "note",
            "message": _text(f"{summary.position(report, lead)}: {summary.full_text(block)}"),
            "locations": [_location(report, report.file_line(lead))],
            "partialFingerprints": {
                "flowbook/v1": f"{fingerprint}:{seen[fingerprint]}",
                # Code scanning uses no other. Its own would change with the JSON around the line.
                "primaryLocationLineHash": f"{digest[:16]}:{seen[fingerprint]}",
            },
            "properties": {
                "cell": lead.cell,
                "category": lead.category,
                "rules": block.rules,
                "level": lead.level,
            },
        }
