"""What the text of a shell command says about the paths that it uses."""

import glob
import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field

from kernel_shim.undo.attribution import DOCUMENTS
from kernel_shim.undo.metadata import is_within
from kernel_shim.undo.records import NAMED, SUSPECTED, WRITTEN

# These change no file, and read only those that their arguments name.
HARMLESS = frozenset(
    "echo cat head tail wc ls pwd sleep date uname which printf grep cut nproc whoami true env "
    "printenv du df free stat file lscpu nvidia-smi diff md5sum sha256sum".split()
)
SEPARATORS = frozenset({";", "&&", "||", "|", "&", "(", ")"})

_REDIRECTS = frozenset({">", ">>", "&>", "&>>", ">|"})
_PREFIXES = frozenset(
    "sudo time nohup command exec then do else if elif while until ! env nice".split()
)
_INTERPRETER = re.compile(r"i?python[\d.]*|(ba|z|da)?sh|Rscript|node|perl|ruby|julia|source")
_SYNTAX = frozenset("[ [[ test for done fi exit set export".split())
_COPIERS = frozenset({"cp", "ln", "rsync", "scp", "install", "mv"})
_DESTROYERS = frozenset("rm rmdir unlink shred truncate tee".split())
_FOLDER_CHANGERS = _DESTROYERS | {"unzip", "tar", "find", "chmod"}
_CHANGERS = _FOLDER_CHANGERS | {"sed", "touch", "gzip", "gunzip", "dd", "patch", "curl", "wget"}
_MOST_MATCHES = 20_000


def split(command: str) -> list[str]:
    text = command.replace("\\\n", " ").replace("\n", " ; ")
    lexer = shlex.shlex(text, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        return list(lexer)
    except ValueError:
        return command.split()


@dataclass
class Named:
    """Absolute paths, as the command spells them."""

    claims: dict[str, int] = field(default_factory=dict)
    needed: set[str] = field(default_factory=set)  # it is about to destroy these
    read: set[str] = field(default_factory=set)
    is_harmless: bool = True  # it changes no path but by a redirect


def paths_named(command: str, folder: str, root: str) -> Named:
    reader = _Reader(folder, root)
    reader.named.is_harmless = not re.search(r"`|\$\(", command)
    for line in command.split("\n") if "\\\n" not in command else [command]:
        if not line.lstrip().startswith("#"):
            for words in simple_commands(split(line)):
                reader.take(words)
    return reader.named


def simple_commands(words: list[str]) -> Iterator[list[str]]:
    start = 0
    for at, word in enumerate([*words, ";"]):
        if word in SEPARATORS:
            yield words[start:at]
            start = at + 1


class _Reader:
    def __init__(self, folder: str, root: str) -> None:
        self.named = Named()
        self._folder, self._root = folder, root
        self._links: dict[str, str] = {}  # that the command makes, with their targets

    def take(self, words: list[str]) -> None:
        rest = []
        for before, word in zip(["", *words], words, strict=False):
            if before in _REDIRECTS:
                self._claim(self._expand(word), WRITTEN)
            elif before == "<":
                self.named.read.update(self._expand(word))
            elif word[:1] not in "<>" and word not in _REDIRECTS and before[:1] not in ("<", ">"):
                rest.append(word)
        while len(rest) > 1 and (rest[0] in _PREFIXES or re.match(r"\w+=", rest[0])):
            del rest[0]
        if not rest:
            return
        program, arguments = os.path.basename(rest[0]), rest[1:]
        operands = [word for word in arguments if not word.startswith("-")]
        if program == "cd":
            self._folder = self._expand(operands[0] if operands else "~")[0]
        elif program not in HARMLESS | _SYNTAX:
            self.named.is_harmless = False
            self.named.read.update(self._expand(rest[0]) if os.sep in rest[0] else ())
            if program in _COPIERS and len(operands) > 1:
                self._take_copy(program, arguments, operands)
            else:
                self._take_other(program, arguments, operands)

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


def _spelled(word: str) -> str:
    return os.path.expanduser(os.path.expandvars(word))
