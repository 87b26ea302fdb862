"""
Classifies SQL in any dialect: the tables and paths that it names, and whether it writes. This is the
kernel's only reader of SQL, written by hand because no parser need be installed there.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, pairwise

from kernel_shim.model.tables import CHANGE, CREATE, DROP, ENSURE, INSPECT, LIST, READ, Access

BEGIN = "begin"
COMMIT = "commit"
ROLLBACK = "rollback"
RELEASE = "release"  # of a savepoint, which commits if that began the transaction

MOST_STATEMENTS = 500  # of one cell, that the command parses again

_PREAMBLE = re.compile(r"(?:\s+|--[^\n]*|/\*.*?\*/)+", re.DOTALL)
_ATTACH = re.compile(r"""attach\s+(?:database\s+)?['"](.*)['"]\s+as\s+\W?(\w+)""", re.IGNORECASE)
_WORD = r"""(?:"[^"]*"|`[^`]*`|(?<=\s)\[[^\W\d][\w ]*\]|[^\W\d][\w$]*)"""
_TOKEN = re.compile(
    rf"--[^\n]*|/\*.*?(?:\*/|\Z)|('(?:[^']|'')*'|\$\$.*?\$\$)|({_WORD}(?:\.{_WORD})*)|([(),;=])",
    re.DOTALL,
)
_DEFAULT_SCHEMA = re.compile(r"^(?:memory\.|temp\.)?(?:main\.|public\.)?")
_CATALOG = re.compile(r"(information_schema|pg_catalog)\.|(sqlite|pg|duckdb)_")
_BEFORE_A_TABLE = frozenset("from join using describe summarize pivot unpivot copy".split())
_AFTER_THE_TABLES = frozenset(
    "where group order having limit qualify window union except intersect select set returning".split()
)
_NO_NAME = _AFTER_THE_TABLES | {"lateral", "values", "from", "with", "sample", "stdin", "only"}
_NAME = r"'?([^\0(),']+)'?"
_NO_TABLES = frozenset("table view index trigger main public temp".split())
_CHANGES = [
    (re.compile(pattern.replace(" ", "\0")), verb)
    for pattern, verb in (
        (rf"create (?:[a-z]+ ){{0,3}}?(?:table|view) if not exists {_NAME}", ENSURE),
        (rf"create (?:[a-z]+ ){{0,3}}?(?:table|view) {_NAME}", CREATE),
        (rf"drop (?:materialized )?(?:table|view) (?:if exists )?{_NAME}", DROP),
        (rf"(?:truncate (?:table )?|delete from ){_NAME}$", CREATE),
        (rf"alter table (?:if exists )?{_NAME}(?= rename to )", DROP),
        (rf"(?:alter table (?:if exists )?|truncate (?:table )?){_NAME}", CHANGE),
        (rf"copy {_NAME}(?: \([^)]*\))? from ", CHANGE),
        (
            rf"(?:with .*? )??(?:(?:insert|replace|merge)(?: or [a-z]+)? into|delete from|update) {_NAME}",
            CHANGE,
        ),
    )
]
_SETTING = re.compile(
    r"(?:set|reset)(?: session| global| variable)? (\S+)|pragma (\S+) =|(use) "
    r"|create (?:\w+ ){0,3}?(?:macro|function) (?:if not exists )?(\S+)"
)
_OBJECTS = frozenset(
    "table view index schema sequence database macro function procedure trigger type extension "
    "role user".split()
)
# The words that begin a write, each with those of which one must follow soon.
_WRITES = {
    **dict.fromkeys(("insert", "replace", "merge", "upsert"), frozenset({"into", "overwrite"})),
    **dict.fromkeys(("create", "drop", "alter", "rename"), _OBJECTS),
    "delete": frozenset({"from"}),
    "import": frozenset({"database"}),
    "refresh": frozenset({"materialized"}),
}
_LONGEST_HEAD = 2000  # tokens
_TRANSACTION_WORDS = {
    **dict.fromkeys(("begin", "start"), BEGIN),
    **dict.fromkeys(("commit", "end"), COMMIT),
    **dict.fromkeys(("rollback", "abort"), ROLLBACK),
    "release": RELEASE,
}
# The statements that change nothing for good, unless the parser finds a write inside them.
_READING = frozenset(
    "( select with from values table show describe desc explain summarize copy set reset use pragma "
    "savepoint declare fetch move close prepare deallocate discard listen unlisten lock".split()
).union(_TRANSACTION_WORDS)
_CHANGING_ROWS = frozenset("insert replace update delete".split())
_CHANGING_THE_FILE = _CHANGING_ROWS | set("create drop alter vacuum reindex analyze".split())
_STORED_PRAGMAS = frozenset("journal_mode user_version application_id auto_vacuum".split())
_MAY_SET_AN_OPTION = frozenset("pragma set reset use create".split())
_FIRST_WORD = re.compile(r"[A-Za-z]*")
_LOOKS_LIKE_SQL = re.compile(r"\s*(?:--|/\*|;|[A-Za-z]{3,8}[\s;])")
_TEMPORARY = re.compile(r"create (?:or replace )?(?:global |local )?temp(?:orary)? ")
_REDEFINES = re.compile(r"(?:create|drop) (?:temp\w* )?(?:view|trigger)")
_RETURNING = re.compile(r"\breturning\b", re.IGNORECASE)
_MAY_NAME_A_PATH = re.compile(r"\b(?:from|copy|attach|export|into)\s", re.IGNORECASE)
_QUOTED = re.compile(
    r"""(\b(?:to|into|export\sdatabase)\s{1,99})?(?:'([^'\n]*)'|"([^"\n]*)")""", re.I
)
_BARE_PATH = re.compile(r"\b(?:from|join)\s{1,99}([\w./-]{1,200}\.\w{1,9})", re.IGNORECASE)
_EXPORTS = re.compile(r"\bcopy\b|\bexport\s{1,9}database\b|\bvacuum\s{1,9}into\b", re.IGNORECASE)


@dataclass
class ParsedSql:
    """What one SQL statement says."""

    accesses: list[Access] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)  # quoted where a table stands: paths
    setting: str = ""  # the option or the function that it sets
    first_word: str = ""
    words: str = ""  # its first few
    is_view: bool = False
    is_write: bool = False  # it changes a database for good

    @property
    def transaction(self) -> str | None:
        """Return what it does to the whole transaction, if anything."""
        return None if " to " in self.words else _TRANSACTION_WORDS.get(self.first_word)

    @property
    def is_known_to_read(self) -> bool:
        return not self.is_write and self.first_word in _READING

    @property
    def changes_rows(self) -> bool:
        return self.first_word in _CHANGING_ROWS or (self.first_word == "with" and self.is_write)

    @property
    def creates_temporary(self) -> bool:
        return bool(_TEMPORARY.match(self.words))

    @property
    def redefines_view_or_trigger(self) -> bool:
        return bool(_REDEFINES.match(self.words))


@lru_cache(maxsize=256)
def parse(script: str) -> list[ParsedSql]:
    """Return each statement of the script. The results are shared, and must not be changed."""
    found: list[ParsedSql] = []
    tokens: list[str] = []
    for text, name, sign in (*_TOKEN.findall(script), ("", "", ";")):
        if sign == ";":
            found += [_statement(tokens)] if tokens else []
            tokens = []
        elif text or name or sign:
            tokens.append(text or sign or re.sub(r'["`\[\]]', "", name).lower())
    return found


def accesses_of(script: str) -> list[Access]:
    return [access for statement in parse(script) for access in statement.accesses]


def without_preamble(statement: str) -> str:
    """Return the text from its first word on. SQLite reports its own inner statements as comments."""
    preamble = _PREAMBLE.match(statement)
    return statement[preamble.end() :] if preamble else statement


def _first_word(statement: str) -> str:
    """Return the first word, with which most questions can be answered without parsing the rest."""
    word = _FIRST_WORD.match(without_preamble(statement))
    return word[0].lower() if word else ""


def transaction_of(statement: str) -> str | None:
    """Return BEGIN, COMMIT, ROLLBACK or RELEASE if the statement does that to the transaction."""
    return parse(statement)[0].transaction if _first_word(statement) in _TRANSACTION_WORDS else None


def options_set_by(script: str) -> list[str]:
    """Return the options and functions that a script sets, if it begins by setting something."""
    statements = parse(script) if _first_word(script) in _MAY_SET_AN_OPTION else []
    return [statement.setting for statement in statements if statement.setting]


def writes(text: str) -> bool:
    """Tell whether this text, which need not be SQL at all, is SQL that changes a database."""
    return bool(_LOOKS_LIKE_SQL.match(text)) and any(one.is_write for one in parse(text))


def may_change_file(statement: str) -> bool:
    """Tell whether SQLite may write to its file for this statement, as it also does for `VACUUM`."""
    word = _first_word(statement)
    if word == "pragma":
        name, *rest = parse(statement)[0].words.split()[1:] or [""]
        return bool(rest) and name.rpartition(".")[2] in _STORED_PRAGMAS
    return word in _CHANGING_THE_FILE or (word == "with" and parse(statement)[0].is_write)


def returns_rows(write: str) -> bool:
    """Tell whether this writing statement has a `RETURNING` clause."""
    return bool(_RETURNING.search(write))


def quoted_texts(text: str) -> list[str]:
    return [single or double for _, single, double in _QUOTED.findall(text)]


def exports(text: str) -> bool:
    """Tell whether the SQL may write a file of its own."""
    return bool(_EXPORTS.search(text))


def paths_in(text: str) -> dict[str, bool]:
    """Return each piece that may be a path, and whether the statement writes there."""
    if not _MAY_NAME_A_PATH.search(text):
        return {}
    found = dict.fromkeys(_BARE_PATH.findall(text), False)
    is_export = exports(text)
    for verb, single, double in _QUOTED.findall(text):
        name = single or double
        found[name] = found.get(name, False) or bool(verb and is_export)
    return found


def attached_by(statement: str) -> tuple[str, str] | None:
    """Return the file that the statement attaches, and its alias."""
    found = _ATTACH.match(without_preamble(statement))
    return (found[1], found[2].lower()) if found else None


def plain(name: str) -> str:
    """Return a table's name in lower case, without a default schema."""
    return _DEFAULT_SCHEMA.sub("", name.lower())


def is_catalog(name: str) -> bool:
    return bool(_CATALOG.match(name))


def _statement(tokens: list[str]) -> ParsedSql:
    parsed, head = ParsedSql(first_word=tokens[0]), "\0".join(tokens[:_LONGEST_HEAD])
    matches = ((pattern.match(head), verb) for pattern, verb in _CHANGES)
    changes = next(([Access(verb, plain(m[1]))] for m, verb in matches if m), [])
    if tokens[0] == "drop" and changes:
        changes += [Access(DROP, plain(b)) for a, b in pairwise(tokens) if a == ","]
    elif tokens[0] == "alter" and tokens[-3:-1] == ["rename", "to"] and changes:
        changes = [Access(READ, changes[0].table), *changes, Access(CREATE, plain(tokens[-1]))]
    own = {change.table for change in changes} if tokens[0] in ("delete", "copy") else set()
    defined = {
        a
        for a, b, c in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if b == "as" and c in ("(", "materialized")
    }
    for source in _sources(tokens):
        if source[0] == "'":
            parsed.texts.append(source[1:-1])
        elif (
            not is_catalog(source)
            and source not in defined - {c.table for c in changes}
            and plain(source) not in own
        ):
            parsed.accesses.append(Access(READ, plain(source)))
    parsed.accesses += _inspections(tokens)
    parsed.accesses += changes
    parsed.is_view = (
        tokens[0] == "create" and "view" in tokens[:5] and "materialized" not in tokens[:5]
    )
    parsed.is_write = _is_write(tokens)
    parsed.words = " ".join(tokens[:10])
    if setting := _SETTING.match(parsed.words):
        parsed.setting = next(filter(None, setting.groups()))
    return parsed


def _is_write(tokens: list[str]) -> bool:
    """Tell whether a write begins the statement, or follows `WITH`, `EXPLAIN ANALYZE` or `PREPARE`."""
    if tokens[0] in ("with", "prepare") or (tokens[0] == "explain" and "analyze" in tokens[:4]):
        starts = (at for at, token in enumerate(tokens) if token in (*_WRITES, "update"))
        return any(_is_write(tokens[at:]) for at in starts)
    if tokens[0] in _WRITES:
        head = set(tokens[1:5])
        return bool(head & _WRITES[tokens[0]]) and head.isdisjoint(("temp", "temporary"))
    depths = accumulate((token == "(") - (token == ")") for token in tokens)
    outer = [token for token, depth in zip(tokens, depths, strict=True) if depth <= 0]
    if tokens[0] == "select":
        return "into" in outer and not {"temp", "temporary"}.intersection(outer)
    needed = {"update": "set", "copy": "from", "truncate": "truncate"}.get(tokens[0])
    return needed in outer


def _inspections(tokens: list[str]) -> list[Access]:
    """Return the looks at the catalogue, which are about the tables that they name, or else all."""
    if tokens[0] == "pragma":
        is_about_one = len(tokens) > 3 and re.search("table_x?info|_list$", tokens[1])
        return [Access(INSPECT, plain(tokens[3].strip("'")))] if is_about_one else []
    catalogues = (b for a, b in pairwise(tokens) if a in ("from", "join"))
    if tokens[0] != "show" and not any(
        is_catalog(c) or c.startswith("pragma_") for c in catalogues
    ):
        return []
    names = [token[1:-1].lower() for token in tokens if re.fullmatch(r"'\w+'", token)]
    return [Access(INSPECT, name) for name in names if name not in _NO_TABLES] or [Access(LIST)]


def _sources(tokens: list[str]) -> Iterator[str]:
    """Yield the tables and the quoted paths that the statement reads from."""
    # Each level of brackets is a query, a list of tables, a reader's arguments, or another call's.
    levels = ["query"]
    for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
        if token == "(":
            is_query = after in ("select", "from", "with", "(") or before in ("from", "join")
            is_reader = levels[-1] == "tables" and before.startswith(("read_", "parquet_"))
            levels.append("query" if is_query else "reader" if is_reader else "call")
        elif token == ")":
            levels = levels[:-1] or levels
        elif levels[-1] == "reader" and token[0] == "'" and before != "=":
            yield token
        elif levels[-1] in ("call", "reader"):
            continue
        elif token in _BEFORE_A_TABLE and before != "distinct":
            levels[-1] = "tables"
        elif token in _AFTER_THE_TABLES:
            levels[-1] = "query"
        elif levels[-1] == "tables" and (before in _BEFORE_A_TABLE or before == ","):
            is_name = after != "(" and token not in _NO_NAME and token not in ",="
            if is_name:
                yield token
