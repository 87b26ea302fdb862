"""What is installed where the notebooks run, which is the best evidence of what they need."""

import json
import re
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text
from flowbook_cli.session.interpreters import Interpreter
from kernel_shim.model import magics, names

_PROBE = """
import importlib.metadata as m, importlib.util, json, sys
print(json.dumps({
    "python": "%d.%d" % sys.version_info[:2],
    "has_ipykernel": importlib.util.find_spec("ipykernel") is not None,
    "modules": m.packages_distributions(),
    "installed": [
        [str(d.metadata["Name"]), d.version, d.requires or [], d.read_text("direct_url.json")]
        for d in m.distributions()
    ],
}))
"""
_NAME = re.compile(r"\s*([A-Za-z0-9][\w.-]*)\s*(?:\[([^\]]*)\])?\s*(?:$|[<>=!~;@( #\\])")


@dataclass
class Package:
    version: str
    requires: list[str]
    origin: dict[str, Any]  # where it came from, if not from an index


@dataclass
class Packages:
    python: str
    installed: dict[str, Package] = field(default_factory=dict)
    modules: dict[str, list[str]] = field(default_factory=dict)

    def has_all(self, requirements: Iterable[Any]) -> bool:
        """At versions that fit. One with a marker may be for another system."""
        wanted = [r for r in requirements if isinstance(r, str) and ";" not in r and name_of(r)]
        return bool(wanted) and all(map(self._has, wanted))

    def _has(self, requirement: str) -> bool:
        if (package := self.installed.get(name_of(requirement))) is None:
            return False
        try:
            versions = Requirement(re.sub(r"\s+(#|--|\\).*", "", requirement)).specifier
            return versions.contains(package.version, prereleases=True)
        except ValueError:
            return True

    def brought_by(self, requirements: Iterable[Any]) -> set[str]:
        found: set[tuple[str, str]] = set()  # with an extra
        pending = [requirement for requirement in requirements if isinstance(requirement, str)]
        for requirement in pending:
            parts, name = _NAME.match(requirement), name_of(requirement)
            for extra in ("", *map(str.strip, ((parts and parts[2]) or "").split(","))):
                if (name, extra) not in found and name in self.installed:
                    pending += [r for r in self.installed[name].requires if _extra_of(r) == extra]
                found.add((name, extra))
        return {name for name, _ in found}

    def undeclared(self, modules: set[str], declared: list[Any]) -> list[str]:
        """Requirements for what is imported, and that `declared` would not install."""
        brought = self.brought_by(declared)
        providers = [list(map(name_of, self.modules.get(module, ()))) for module in modules]
        missing = {name for group in providers if brought.isdisjoint(group) for name in group}
        pins = filter(None, map(self._pinned, sorted(missing & self.installed.keys())))
        return [*pins, *["ipykernel"] * ("ipykernel" not in brought | missing)]

    def _pinned(self, name: str) -> str | None:
        package = self.installed[name]
        url = str(package.origin.get("url", ""))
        if not url:
            return f"{name}=={package.version.partition('+')[0]}"
        if url.startswith("file:"):  # an index may have a stranger's package of that name
            return None
        commit = package.origin.get("vcs_info", {}).get("commit_id")
        url = without_credentials(url)
        return f"{name} @ git+{url}@{commit}" if commit else f"{name} @ {url}"


def name_of(requirement: str) -> str:
    found = _NAME.match(requirement)
    return re.sub(r"[-_.]+", "-", found[1]).lower() if found else ""


def without_credentials(url: str) -> str:
    return re.sub(r"^(https?://)[^/]*@", r"\1", url)


def _extra_of(requirement: str) -> str:
    found = re.search(r"""extra *== *["']([^"']+)""", requirement)
    return found[1] if found else ""


def of(interpreter: Interpreter) -> Packages:
    command = interpreter.command("-c", _PROBE)
    try:
        with tempfile.TemporaryDirectory() as empty:
            done = subprocess.run(command, cwd=empty, stdin=subprocess.DEVNULL, capture_output=True)
        data = json.loads(done.stdout.splitlines()[-1])
    except (OSError, ValueError, IndexError):
        raise FlowBookError(f"{interpreter} doesn't run, or is older than Python 3.10") from None
    if not data["has_ipykernel"]:
        raise FlowBookError(interpreter.lacks_ipykernel)
    installed = {
        name_of(name): Package(str(version), requires, json.loads(origin or "{}"))
        for name, version, requires, origin in reversed(data["installed"])
    }
    return Packages(data["python"], installed, data["modules"])


def imported_by(code: list[str], folders: list[Path]) -> set[str]:
    """Also by the project's own modules, which are looked for in these folders."""
    found: set[str] = set()
    for source in code:
        for name in _imports(source) - found:
            found.add(name)
            own = (
                f
                for folder in folders
                for f in (folder / f"{name}.py", *folder.glob(f"{name}/*.py"))
            )
            code += map(text.start_of, own)
    return found


def _imports(source: str) -> set[str]:
    """Return the top-level modules that the code imports, or loads as extensions of IPython."""
    # The body of any cell magic counts: `%%writefile` may write a module that a later cell imports.
    dotted = set(names.analyse(magics.body_of(source)).imported)
    for magic in magics.line_magics(source):
        if magic.name in ("load_ext", "reload_ext"):
            dotted.update(magic.arguments.split()[:1])
    return {name.partition(".")[0] for name in dotted if not name.startswith(".")}
