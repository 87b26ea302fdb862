"""Reads the text of a shell command for the programs that it runs and the paths that it uses."""

import glob
import os
import re
import shutil
from dataclasses import dataclass, field

from kernel_shim.probes.files import shell_syntax
from kernel_shim.undo import copies
from kernel_shim.undo.evidence import DOCUMENTS
from kernel_shim.undo.metadata import is_within
from kernel_shim.undo.records import NAMED, SUSPECTED, WRITTEN

# These change no file, and read only those that their arguments name.
HARMLESS = frozenset(
    "echo cat head tail wc ls pwd sleep date uname which printf grep cut nproc whoami true env "
    "printenv du df free stat file lscpu nvidia-smi diff md5sum sha256sum".split()
)

_REDIRECTS = frozenset({">", ">>", "&>", "&>>", ">|"})
_INTERPRETER = re.compile(r"i?python[\d.]*|(ba|z|da)?sh|Rscript|node|perl|ruby|julia|source")
_SYNTAX = frozenset("[ [[ test for done fi exit set export".split())
_COPIERS = frozenset({"cp", "ln", "rsync", "scp", "install", "mv"})
_DESTROYERS = frozenset("rm rmdir unlink shred truncate tee".split())
_FOLDER_CHANGERS = _DESTROYERS | {"unzip", "tar", "find", "chmod"}
_CHANGERS = _FOLDER_CHANGERS | {"sed", "touch", "gzip", "gunzip", "dd", "patch", "curl", "wget"}
# These change no path but those that their operands spell out.
_TRANSPARENT = frozenset({"mkdir", "touch", "rm", "rmdir"})
_HIDES_OPERANDS = re.compile(r"[$`{(]|\b(?:cd|pushd)\b")
_PYTHON = re.compile(r"i?python[\d.]*w?(\.exe)?|py(\.exe)?")
_STAGING = frozenset("add rm mv reset checkout restore stash apply submodule lfs".split())
_MAKEFILES = ("GNUmakefile", "makefile", "Makefile")
_LONGEST_SCRIPT = 100_000
_MOST_MATCHES = 20_000


@dataclass
class Programs:
    """The programs in a command that may change files."""

    python_count: int = 0
    has_others: bool = False  # which may change any path without telling
    stages_files: bool = False  # with git


@dataclass
class CommandPaths:
    """The absolute paths that a command spells out."""

    claims: dict[str, int] = field(default_factory=dict)
    needed: set[str] = field(default_factory=set)  # it is about to destroy these
    read: set[str] = field(default_factory=set)
    scripts: set[str] = field(default_factory=set)  # that it runs, other than Python's
    downloads: set[str] = field(default_factory=set)  # the URLs among its operands
    programs: Programs | None = None  # None if it changes no path but by a redirect


def paths_named(command: str, folder: str, root: str) -> CommandPaths:
    reader = _CommandReader(folder, root)
    reader.read(command.replace(os.sep, "/"))  # on Windows a backslash escapes nothing
    return reader.named


class _CommandReader:
    def __init__(self, folder: str, root: str) -> None:
        self.named = CommandPaths()
        self._folder, self._root = folder, root
        self._links: dict[str, str] = {}  # that the command makes, with their targets
        self._hides_operands = False

    def read(self, command: str) -> None:
        self._hides_operands |= bool(_HIDES_OPERANDS.search(command))
        if re.search(r"`|\$\(", command):
            self._programs().has_others = True
        for words in shell_syntax.simple_commands(command):
            self._take(words)

    def _programs(self) -> Programs:
        self.named.programs = self.named.programs or Programs()
        return self.named.programs

    def _take(self, words: list[str]) -> None:
        rest = []
        for before, word in zip(["", *words], words, strict=False):
            if before in _REDIRECTS:
                self._claim(targets := self._expand(word), WRITTEN)
                if "$" in targets[0]:  # only the shell knows the name
                    self._programs().has_others = True
            elif before == "<":
                self.named.read.update(self._expand(word))
            elif word[:1] not in "<>" and word not in _REDIRECTS and before[:1] not in ("<", ">"):
                rest.append(word)
        rest = shell_syntax.without_prefixes(rest)
        if not rest:
            return
        if script := shell_syntax.inline_script(rest):
            folder = self._folder
            self.read(script)
            self._folder, self._programs().has_others = folder, True
            return
        program, arguments = os.path.basename(rest[0]), rest[1:]
        operands = [word for word in arguments if not word.startswith("-")]
        if program == "cd":
            self._folder = self._expand(operands[0] if operands else "~")[0]
        elif program not in HARMLESS | _SYNTAX:
            self._take_program(rest[0], operands)
            self.named.read.update(self._expand(rest[0]) if "/" in rest[0] else ())
            if program in _COPIERS and len(operands) > 1:
                self._take_copy(program, arguments, operands)
            else:
                self._take_other(program, arguments, operands)

    def _take_program(self, name: str, operands: list[str]) -> None:
        programs, program = self._programs(), os.path.basename(name)
        path = self._expand(name)[0] if "/" in name else shutil.which(name)
        programs.stages_files |= program == "git" and not _STAGING.isdisjoint(operands)
        if program == "make":
            self.named.scripts.update(os.path.join(self._folder, one) for one in _MAKEFILES)
        self.named.downloads.update(word.split("?")[0] for word in operands if "://" in word)
        if _PYTHON.fullmatch(program) or (path and _is_python_script(path)):
            programs.python_count += 1
            return
        if "/" in name and path:
            self.named.scripts.add(path)
        if _INTERPRETER.fullmatch(program) and operands:
            self.named.scripts.update(self._expand(operands[0]))
        names_all = not self._hides_operands and not any(
            is_within(self._root, os.path.normpath(one))
            for w in operands
            for one in self._expand(w)
        )
        programs.has_others |= program not in _TRANSPARENT or not names_all

    def _take_copy(self, program: str, arguments: list[str], operands: list[str]) -> None:
        into = arguments[arguments.index("-t") + 1] if "-t" in arguments[:-1] else operands[-1]
        operands.reverse()
        operands.remove(into if into in operands else operands[0])
        target = self._expand(into)[-1]
        sources = [path for word in operands for path in self._expand(word)]
        targets = [target]
        if os.path.isdir(target) and program != "rsync" and not into.endswith("/."):
            targets = [os.path.join(target, os.path.basename(source)) for source in sources]
        self._claim(targets, NAMED)
        self.named.needed.update(filter(os.path.isfile, targets))
        if program == "mv":
            self._claim(sources, NAMED)
        elif program == "ln" and any(re.fullmatch(r"-\w*s\w*|--symbolic", a) for a in arguments):
            self._links[targets[0]] = os.path.join(
                os.path.dirname(targets[0]), _spelled(operands[0])
            )

    def _take_other(self, program: str, arguments: list[str], operands: list[str]) -> None:
        if _INTERPRETER.fullmatch(program) and operands and arguments[0] not in ("-c", "-m", "-e"):
            self.named.read.update(self._expand(operands.pop(0)))
        values = [word.partition("=")[2] for word in arguments if re.match(r"-*[\w-]+=.", word)]
        for word in (*operands, *values):
            for path in self._expand(word) if len(word) < 1000 and "://" not in word else ():
                if (
                    path.endswith(DOCUMENTS)
                    and program != "rm"
                    and os.path.basename(path) not in word
                ):
                    continue
                if not os.path.isdir(path) or program in _FOLDER_CHANGERS or os.path.islink(path):
                    self._claim([path], NAMED if program in _CHANGERS else SUSPECTED)
                if program == "chmod":  # it goes through a link to a folder
                    self._claim([os.path.realpath(path)], NAMED)
                if program in _DESTROYERS or (program == "sed" and "-i" in arguments):
                    self.named.needed.add(path)

    def _claim(self, paths: list[str], claim: int) -> None:
        # To name the notebook's folder, as `unzip -d .` does, is to name nothing in particular.
        for path in (path for path in paths if not is_within(self._root, os.path.normpath(path))):
            self.named.claims[path] = max(claim, self.named.claims.get(path, 0))

    def _expand(self, word: str) -> list[str]:
        path = os.path.join(self._folder, _spelled(word)).rstrip(os.sep) or os.sep
        for link, target in self._links.items():
            if path.startswith(link + os.sep):
                path = target + path[len(link) :]
        if not re.search(r"[*?\[]", word) or "\0" in path:
            return [path]
        return sorted(glob.glob(path))[:_MOST_MATCHES] or [path]


def text_of_script(path: str) -> str:
    """Return the start of a script, or nothing if the path holds no readable text."""
    try:
        if not os.path.isfile(path):
            return ""
        with copies.reading(path) as read:
            data = read(_LONGEST_SCRIPT, 0)
    except OSError:
        return ""
    return "" if b"\0" in data else data.decode("utf-8", "replace")


def _is_python_script(path: str) -> bool:
    first_line = text_of_script(path).partition("\n")[0]
    return first_line.startswith("#!") and "python" in first_line


def _spelled(word: str) -> str:
    return os.path.expanduser(os.path.expandvars(word))
