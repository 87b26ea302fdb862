"""The workflow's steps that install a project, for each way of managing one."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli.adoption.packages import Packages, name_of
from flowbook_cli.adoption.repository import Repository
from flowbook_cli.inputs import structured
from flowbook_cli.inputs.structured import at
from flowbook_cli.session import environments
from kernel_shim import system

TimelineStep = dict[str, Any]

_REQUIREMENTS = ("*requirements*.txt", "requirements/*.txt", "*/requirements.txt")


@dataclass
class Installation:
    manager: str
    steps: list[TimelineStep]
    python: str  # as the steps leave it
    undeclared: list[str] = field(default_factory=list)  # what they add to the project's own list
    runner: str = ""  # what runs a command in its environment


@dataclass
class Installer:
    repository: Repository
    packages: Packages
    imported: set[str]
    environment: Path | None  # the project's, on this machine

    def installation(self) -> Installation:
        has, tools = self.repository.has, self.repository.pyproject.get("tool", {})
        conda = next(filter(has, environments.CONDA_FILES), None)
        if has("uv.lock") or (self.repository.project / "uv.lock").exists():
            return self._uv()
        if has("pixi.toml") or "pixi" in tools:
            return self._pixi()
        if has("poetry.lock") or "poetry" in tools:
            return self._poetry()
        if "uv" in tools and "project" in self.repository.pyproject:
            return self._uv()
        is_venv = self.environment is not None and not environments.is_condas(self.environment)
        return self._conda(conda) if conda and not is_venv else self._pip()

    def _setting(self, *keys: str) -> Any:
        return at(self.repository.pyproject, *keys) or {}

    def _chosen(self, *keys: str) -> dict[str, list[Any]]:
        """The extras or groups that are installed here. All of them at once might conflict."""
        return {
            n: wanted for n, wanted in self._setting(*keys).items() if self.packages.has_all(wanted)
        }

    def _own(self) -> list[Any]:
        """The project's name, and what it always needs."""
        here = self.repository.project.resolve().as_uri()
        installed = [n for n, p in self.packages.installed.items() if p.origin.get("url") == here]
        return [*installed, *self._setting("project", "dependencies")]

    def _undeclared(self, *declared: Any) -> list[str]:
        return self.packages.undeclared(self.imported, [r for group in declared for r in group])

    def _run(self, *commands: list[str], **more: Any) -> TimelineStep:
        script = "\n".join(shlex.join(command) for command in commands if command)
        return {"name": "Install the project", "run": script, **more}

    def _python(self) -> TimelineStep:
        return {"uses": "actions/setup-python@v6", "with": {"python-version": self.packages.python}}

    def _in_root(self, name: str) -> str:
        return system.relative(self.repository.project / name, self.repository.root)

    def _uv(self) -> Installation:
        extras = self._chosen("project", "optional-dependencies")
        groups = self._chosen("dependency-groups")
        for rivals in self._setting("tool", "uv", "conflicts"):
            pairs = [
                (one, at(r, k)) for r in rivals for k, one in (("extra", extras), ("group", groups))
            ]
            for chosen, name in [pair for pair in pairs if pair[1] in pair[0]][1:]:
                del chosen[name]
        older = self._setting("tool", "uv", "dev-dependencies")
        more = self._undeclared(self._own(), older, *extras.values(), *groups.values())
        sync = ["uv", "sync", *["--locked"] * self.repository.has("uv.lock")]
        sync += ["--all-packages"] * bool(self._setting("tool", "uv", "workspace"))
        sync += [*(f"--extra={e}" for e in extras), *(f"--group={g}" for g in groups if g != "dev")]
        setup = {"uses": "astral-sh/setup-uv@v7", "with": {"python-version": self.packages.python}}
        install = self._run(sync, more and ["uv", "pip", "install", *more])
        return Installation("uv", [setup, install], ".venv", more, "uv run")

    def _poetry(self) -> Installation:
        poetry = self._setting("tool", "poetry")
        named = {n: list(at(g, "dependencies") or ()) for n, g in poetry.get("group", {}).items()}
        named |= self._setting("dependency-groups")
        optional = [name for name in named if at(poetry, "group", name, "optional")]
        chosen = [name for name in optional if self.packages.has_all(named[name])]
        extras = self._chosen("project", "optional-dependencies")
        extras |= self._chosen("tool", "poetry", "extras")
        always = [n for n, v in poetry.get("dependencies", {}).items() if not at(v, "optional")]
        groups = [wanted for n, wanted in named.items() if n in chosen or n not in optional]
        older = poetry.get("dev-dependencies", ())
        more = self._undeclared(self._own(), always, older, *groups, *extras.values())
        name = name_of(str(poetry.get("name") or self._setting("project", "name")))
        command = ["poetry", "install", "--no-interaction"]
        command += ["--no-root"] * (name not in self.packages.installed)
        command += [*(f"--extras={e}" for e in extras), *(f"--with={g}" for g in chosen)]
        install = self._run(
            ["python", "-m", "venv", ".venv"],
            ["pipx", "install", "poetry"],
            command,
            more and [".venv/bin/python", "-m", "pip", "install", *more],
            env={"POETRY_VIRTUALENVS_IN_PROJECT": "true"},
        )
        return Installation("Poetry", [self._python(), install], ".venv", more, "poetry run")

    def _pixi(self) -> Installation:
        manifest = "pixi.toml" if self.repository.has("pixi.toml") else "pyproject.toml"
        is_its_own = self.environment is not None and ".pixi" in self.environment.parts
        name = self.environment.name if self.environment and is_its_own else "default"
        options = {"manifest-path": self._in_root(manifest), "environments": name}
        steps: list[TimelineStep] = [{"uses": "prefix-dev/setup-pixi@v0.9.3", "with": options}]
        listed = self.repository.text_of(manifest) + self.repository.text_of("pixi.lock")
        more = ["ipykernel"] * (not is_its_own and "ipykernel" not in listed)
        steps += [self._run(["pixi", "add", *more])] * bool(more)
        return Installation("pixi", steps, f".pixi/envs/{name}", more, "pixi run")

    def _conda(self, file: str) -> Installation:
        path = Path(system.relative(self.repository.project / file))
        table = structured.yaml_table(self.repository.text_of(file), path)
        listed = table.get("dependencies") or []
        declared = [*listed, *(r for entry in listed for r in at(entry, "pip") or ())]
        names = [str(entry).rpartition("::")[2] for entry in declared]
        # conda's names are not always pip's, so only the kernel is added.
        brought = self.packages.brought_by(names) | set(map(name_of, names))
        more = ["ipykernel"] * brought.isdisjoint(
            {"ipykernel", "jupyter", "jupyterlab", "notebook"}
        )
        options = {
            "miniforge-version": "latest",
            "environment-file": self._in_root(file),
            "activate-environment": str(table.get("name") or "notebooks"),
        }
        script = ["conda install --yes ipykernel"] * bool(more)
        script += ['echo "prefix=$CONDA_PREFIX" >> "$GITHUB_OUTPUT"']
        steps: list[TimelineStep] = [
            {"uses": "conda-incubator/setup-miniconda@v3", "with": options},
            {"id": "conda", "shell": "bash -el {0}", "run": "\n".join(script)},
        ]
        return Installation("conda", steps, "${{ steps.conda.outputs.prefix }}", more)

    def _pip(self) -> Installation:
        repository, words, declared = self.repository, list[str](), self._own()
        for name, requirements in self._requirement_files().items():
            words, declared = [*words, "-r", name], [*declared, *requirements]
        extras = self._chosen("project", "optional-dependencies")
        own = [r for wanted in extras.values() for r in wanted]
        is_installed = len(self._own()) > len(self._setting("project", "dependencies"))
        is_package = (
            repository.has("setup.py") or {"build-system", "project"} <= repository.pyproject.keys()
        )
        if is_installed or (is_package and self.environment is None):
            words += ["-e", f".[{','.join(extras)}]" if extras else "."]
        else:
            words += [*self._setting("project", "dependencies"), *own]
        more = self._undeclared(declared, own)
        install = self._run(["python", "-m", "pip", "install", *words, *more])
        return Installation("pip", [self._python(), install], "python", more)

    def _requirement_files(self) -> dict[str, list[str]]:
        project, found = self.repository.project, {}
        paths = (path for pattern in _REQUIREMENTS for path in sorted(project.glob(pattern)))
        for name in dict.fromkeys(system.relative(path, project) for path in paths):
            lines = re.findall(r"(?m)^[A-Za-z0-9].*", self.repository.text_of(name))
            is_wanted = name == "requirements.txt" or self.packages.has_all(lines)
            if is_wanted and self.repository.has(name):
                found[name] = lines
        return found
