"""Recognises a write in the bytes that a client sends to a server."""

import re
from collections.abc import Iterator

from kernel_shim.probes.files import sql_scripts
from kernel_shim.static_analysis import sql

DATABASE_WRITE = "a write to a database server"
READING_METHODS = frozenset("GET HEAD OPTIONS CONNECT TRACE PROPFIND PRI".split())
MOST_BYTES = 1 << 16  # that are looked at

_REQUEST = re.compile(rb"([A-Z]{3,12}) ([^\s?]{1,200})\S* HTTP/[12]")
_HOST = re.compile(rb"\r\nhost: (\S{1,200})", re.IGNORECASE)
_REDIS_COMMAND = re.compile(rb"\*\d+\r\n\$\d+\r\n([A-Za-z.]+)\r\n")
_REDIS_WRITE = re.compile(
    rb"(?:json\.)?(?:[hmp]?set(?:ex|nx|range|bit)?|hmset|getset|getdel|[hx]?del|unlink|append"
    rb"|h?(?:incr|decr)\w*|b?[lr](?:push|pop)\w*|l(?:set|rem|trim|insert)|(?:[szx]|pf|geo)add"
    rb"|[sz](?:rem|pop)\w*|p?expire\w*|rename\w*|flush\w+|publish|eval(?:sha)?)",
    re.IGNORECASE,
)
_MONGODB_WRITE = re.compile(
    rb".{12}\xdd\x07\0\0.{9}\x02"
    rb"(?:insert|update|delete|drop\w*|create\w*|findAndModify|renameCollection)\0"
    rb"|.{12}\xdd\x07\0\0.{9}\x10(?:dropDatabase|bulkWrite)\0",
    re.DOTALL,
)
_TEXT_AFTER_A_HEADER = re.compile(rb".{0,40}?([A-Za-z]{4,}\s[\t-\r -~]{4,})", re.DOTALL)
_MYSQL_QUERIES = (b"\0\x03", b"\0\x16")  # the packet's number, and a query or a prepared one


def write_in(data: bytes) -> str | None:
    """Describe the write that these bytes begin, if they do."""
    if request := _REQUEST.match(data):
        host = _HOST.search(data)
        target = request[2] if b"://" in request[2] or not host else host[1] + request[2]
        return of_request(request[1].decode(), target.decode("ascii", "replace"))
    if data.startswith(b"*"):
        is_write = any(map(_REDIS_WRITE.fullmatch, _REDIS_COMMAND.findall(data)))
    elif queries := [*_postgresql_queries(data), *_mysql_queries(data)]:
        is_write = any(sql_scripts.may_write(query.decode("utf-8", "replace")) for query in queries)
    elif text := _TEXT_AFTER_A_HEADER.match(data):
        is_write = sql.writes(text[1].decode()) or bool(_MONGODB_WRITE.match(data))
    else:
        is_write = bool(_MONGODB_WRITE.match(data))
    return DATABASE_WRITE if is_write else None


def of_request(method: str, target: str) -> str | None:
    return None if method.upper() in READING_METHODS else f"{method} {target}"


def _postgresql_queries(data: bytes) -> Iterator[bytes]:
    """Yield the queries. Each message is a letter, and a length that includes its own four bytes."""
    offset = 0
    while data[offset : offset + 1].isupper() and data[offset + 1 : offset + 2] == b"\0":
        length = int.from_bytes(data[offset + 1 : offset + 5], "big")
        kind, texts = data[offset : offset + 1], data[offset + 5 : offset + 1 + length].split(b"\0")
        if length < 4:
            return
        if kind == b"Q":
            yield texts[0]
        elif kind == b"P" and len(texts) > 1:  # after the name of the prepared statement
            yield texts[1]
        offset += 1 + length


def _mysql_queries(data: bytes) -> Iterator[bytes]:
    length = int.from_bytes(data[:3], "little") + 4
    if data[3:5] in _MYSQL_QUERIES and min(length, MOST_BYTES) == len(data):
        yield data[5:].lstrip(b"\0\1")
