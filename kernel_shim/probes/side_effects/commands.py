"""Tells from the words of a command whether it does something that can't be undone."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from itertools import pairwise
from urllib.parse import urlsplit

from kernel_shim.probes.files import shell_syntax, sql_scripts
from kernel_shim.probes.side_effects.wire import DATABASE_WRITE, READING_METHODS

INSTALL = "a package install"

SQL_CLIENTS = frozenset("psql mysql mariadb sqlcmd clickhouse-client bq snowsql".split())
_ONLY_WRITE = frozenset("createdb dropdb pg_restore mysqlimport mongoimport mongorestore".split())
_INSTALLERS = frozenset(
    "pip pipx uv poetry pdm pipenv pixi conda mamba micromamba apt apt-get dnf yum apk brew".split()
)
_INSTALLING = frozenset("install uninstall add remove sync upgrade purge create".split())
_UPLOADERS = frozenset("scp rsync aws gsutil gcloud rclone docker".split())
PROGRAMS = {"curl", "wget", "git", *SQL_CLIENTS, *_ONLY_WRITE, *_INSTALLERS, *_UPLOADERS} - {"pip"}

HAS_WRAPPERS = os.path.exists("/bin/sh")  # whether scripts can stand in for those on the PATH

_BYPASSES_WRAPPERS = re.compile(r"\b(?:sudo|PATH|activate|env\s+-i)\b")
_TAG_QUERIES = (
    "-l",
    "--list",
    "-n",
    "--points-at",
    "--contains",
    "--no-",
    "--merged",
    "--sort",
    "-v",
)
_CURL_BODY = re.compile(r"-[a-zA-Z]{0,6}?[dFT].*|--(?:data|form|json|upload-file).*", re.DOTALL)
_CURL_FLAGS_WITH_A_VALUE = re.compile(r"-[a-zA-Z]*?[oHAubecxXwmrKCD]")
_METHOD = re.compile(r"(?:^| )(?:-[a-zA-Z]*X ?|--request[ =]|--method[ =])([A-Za-z]+)")
_REMOTE_PATH = re.compile(r"(?:[\w.-]+@)?[\w.-]{2,}:")
_SQL_OPTIONS = ("-c", "--command", "-e", "--execute", "-q", "-Q", "--query", "query")
_FILE_OPTIONS = ("-f", "--file", "-i", "<")


def side_effects_of(command: str, folder: str, *, is_guarded: bool = False) -> Iterator[str]:
    """
    Describe each thing that this shell command does for good. If it `is_guarded`, leave to the
    wrappers what they will see, since the text doesn't tell which of its branches run.
    """
    is_guarded = is_guarded and HAS_WRAPPERS and not _BYPASSES_WRAPPERS.search(command)
    for words in shell_syntax.programs_in(command):
        if is_guarded and words[0] in PROGRAMS:
            continue
        if "PYTHONPATH" in command and os.sep in words[0] and is_install(words):
            yield INSTALL  # a Python that is started like this can't be made to report
            continue
        is_client = os.path.basename(words[0]) in SQL_CLIENTS
        piped = command if is_client and sql_scripts.writes_in_command(command) else ""
        if side_effect := DATABASE_WRITE if piped else of_program(words, folder):
            yield side_effect


def of_program(words: list[str], folder: str) -> str | None:
    """Describe what one program does for good when it is given these arguments, if anything."""
    program, arguments = os.path.basename(words[0]).removesuffix(".exe"), words[1:]
    if arguments[:1] in (["--version"], ["-V"], ["--help"]):
        return None
    if program in ("curl", "wget"):
        return _of_download_tool(program, arguments)
    if program == "git":
        return _of_git(arguments)
    if program in _ONLY_WRITE or (program in SQL_CLIENTS and _sends_a_write(arguments, folder)):
        return DATABASE_WRITE
    if program in _UPLOADERS and _uploads(program, arguments):
        return f"a change that `{program}` makes on another machine"
    return INSTALL if is_install(words) and not is_own_pip(words) else None


def is_install(words: list[str]) -> bool:
    program, *arguments = _without_python(words)
    if re.sub(r"[\d.]*(\.exe)?$", "", os.path.basename(program)) not in _INSTALLERS:
        return False
    verbs = [word for word in arguments if not word.startswith("-")][:2]
    if "run" in verbs[:1] or {"--dry-run", "--help", "-h"}.intersection(arguments):
        return False
    return not _INSTALLING.isdisjoint(verbs) or ("update" in verbs and "apt" not in program)


def is_own_pip(words: list[str]) -> bool:
    """Tell whether it is this environment's pip, which is stopped only if it has something to do."""
    is_pip = os.path.basename(_without_python(words)[0]).startswith("pip")
    found = shutil.which(words[0])
    if not is_pip or found is None or {"-I", "-E", "-S"}.intersection(words[1:2]):
        return False
    return os.path.dirname(os.path.abspath(found)) == os.path.dirname(sys.executable)


def reads_sql_from_input(words: list[str]) -> bool:
    options = {word.partition("=")[0] for word in words[1:]}
    has_sql = any(map(_is_sql_option, options)) or not options.isdisjoint(_FILE_OPTIONS)
    return os.path.basename(words[0]) in SQL_CLIENTS and not has_sql


def _without_python(words: list[str]) -> list[str]:
    is_module = os.path.basename(words[0]).startswith("python") and "-m" in words[1:3]
    return (words[words.index("-m") + 1 :] or words) if is_module else words


def _of_download_tool(program: str, arguments: list[str]) -> str | None:
    if method := _METHOD.search(" ".join(arguments)):
        is_write = method[1].upper() not in READING_METHODS
    elif program == "wget":
        is_write = any(word.startswith("--post-") for word in arguments)
    else:
        is_write = any(map(_is_curl_body, arguments)) and not {"-G", "--get"} & set(arguments)
    urls = [urlsplit(word) for word in arguments if word.startswith(("http://", "https://"))]
    target = "".join(f" to {url.hostname}{url.path}" for url in urls[:1])
    return f"a request that `{program}` sends{target}" if is_write else None


def _is_curl_body(word: str) -> bool:
    """Tell whether the option gives a body. In `-odata.csv`, the letters after `o` are no options."""
    other = _CURL_FLAGS_WITH_A_VALUE.match(word)
    return bool(_CURL_BODY.fullmatch(other[0] if other else word))


def _of_git(arguments: list[str]) -> str | None:
    while arguments and arguments[0].startswith("-"):
        arguments = arguments[
            2 if arguments[0] in ("-C", "-c", "--git-dir", "--work-tree") else 1 :
        ]
    verb, *rest = arguments or [""]
    only_lists = verb == "tag" and (not rest or any(word.startswith(_TAG_QUERIES) for word in rest))
    is_lasting = verb in ("push", "commit", "tag") and not only_lists and "--dry-run" not in rest
    return f"`git {verb}`" if is_lasting else None


def _is_sql_option(word: str) -> bool:
    return word in _SQL_OPTIONS or bool(re.fullmatch(r"-[AtqXNBs]+[ce]", word))


def _sends_a_write(arguments: list[str], folder: str) -> bool:
    words = [part for word in arguments for part in _option_and_value(word)]
    for option, value in pairwise(words):
        if (
            _is_sql_option(option)
            and " " in value
            and sql_scripts.may_write(sql_scripts.of_client_script(os.fsencode(value)))
        ):
            return True
        if option in _FILE_OPTIONS and sql_scripts.may_write(
            sql_scripts.of_file(os.path.join(folder, value))
        ):
            return True
    return False


def _option_and_value(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--") else [word]


def _uploads(program: str, arguments: list[str]) -> bool:
    operands = [word for word in arguments if not word.startswith("-")]
    if program == "docker":
        return "push" in operands[:2]
    is_remote = bool(operands and _REMOTE_PATH.match(operands[-1]))
    verbs = set(operands[:3])
    copies = program in ("scp", "rsync") or verbs & {"cp", "sync", "rsync", "copy"}
    return bool(copies and is_remote) or bool(verbs & {"rm", "mv", "rb", "mb", "delete", "purge"})
