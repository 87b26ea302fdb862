"""Prints a Markdown table of each package's coverage, from the file that `coverage json` wrote."""

import json
import sys
from collections import Counter, defaultdict
from pathlib import Path


def totals_by_package(files):
    """Add each file's counts to its top package, and to the subpackage that holds it."""
    totals = defaultdict(Counter)
    for name, measured in files.items():
        folders = Path(name).parent.parts
        for package in {".".join(folders[:1]), ".".join(folders[:2])}:
            for count in ("num_statements", "covered_lines", "num_branches", "covered_branches"):
                totals[package][count] += measured["summary"][count]
    return totals


def share(part, whole):
    return f"{part / whole:.1%}" if whole else "-"


def main():
    files = json.loads(Path(sys.argv[1]).read_bytes())["files"]
    print(f"| {'Package':<24} | Statements |  Lines | Branches |")
    print(f"|{'-' * 26}|-----------:|-------:|---------:|")
    for package, counts in sorted(totals_by_package(files).items()):
        lines = share(counts["covered_lines"], counts["num_statements"])
        branches = share(counts["covered_branches"], counts["num_branches"])
        print(f"| {package:<24} | {counts['num_statements']:>10} | {lines:>6} | {branches:>8} |")


if __name__ == "__main__":
    main()
