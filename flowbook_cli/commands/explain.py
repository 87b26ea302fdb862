"""`flowbook explain`."""

import textwrap

import click

from flowbook_cli import rules
from flowbook_cli.rules import Rule


@click.command()
@click.argument("name", metavar="[RULE]", required=False)
def explain(name: str | None) -> None:
    """Tell what a rule or a category means, with a failing and a mended example."""
    if name is None:
        for rule in rules.BY_NAME.values():
            click.echo(f"{rule.name:<22} {rule.severity or 'category':<9}{rule.summary}")
        return
    rules.check_selectors([name], "explain")
    click.echo(describe(rules.BY_NAME[name]))


def describe(rule: Rule) -> str:
    order = f", with the cells run in the order {rule.runs.replace(',', ', ')}" if rule.runs else ""
    order += f", beside a pair that holds `{rule.paired_with}`" if rule.paired_with else ""
    parts = [
        f"{rule.name} ({rule.severity or 'category'})",
        textwrap.fill(f"{rule.summary} {rule.why}", 80),
        f"Failing{order}:\n{_cells(rule.failing)}",
        f"Mended{', and run top to bottom' if rule.runs else ''}:\n{_cells(rule.mended)}",
    ]
    return "\n\n".join(parts)


def _cells(sources: tuple[str, ...]) -> str:
    return "\n".join(
        f"  {f'cell {number}' if not row else '':<6} | {line}"
        for number, source in enumerate(sources, 1)
        for row, line in enumerate(source.split("\n"))
    )
