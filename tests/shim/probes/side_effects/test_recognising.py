"""Which bytes on the wire, and which commands, do what can't be undone."""

import pytest

from kernel_shim.probes.side_effects import commands, wire


def postgresql(kind, body):
    return kind + (len(body) + 4).to_bytes(4, "big") + body


def mysql(query):
    return (len(query) + 1).to_bytes(3, "little") + b"\0\x03" + query


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"DELETE /t?key=secret HTTP/1.1\r\nHost: db\r\n\r\n", "DELETE db/t"),
        (b"MKCOL /folder HTTP/1.1\r\n\r\n", "MKCOL /folder"),
        (b"GET /?q=delete%20from%20t HTTP/1.1\r\n\r\n", None),
        (postgresql(b"Q", b"COPY t (a, b) FROM STDIN\0"), wire.DATABASE_WRITE),
        (postgresql(b"Q", b"select 'drop table t'\0"), None),
        (postgresql(b"C", b"S\0") + postgresql(b"P", b"s\0call f()\0\0\0"), wire.DATABASE_WRITE),
        (mysql(b"UPDATE t SET a = 1"), wire.DATABASE_WRITE),
        (mysql(b"SET NAMES utf8mb4"), None),
        (b"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$1\r\n1\r\n", wire.DATABASE_WRITE),
        (b"*2\r\n$3\r\nGET\r\n$3\r\nset\r\n", None),
        (b"\x01\x02\x03insert into t values (1)", wire.DATABASE_WRITE),
        (bytes(range(256)), None),
        (b"", None),
    ],
)
def test_bytes(data, expected):
    assert wire.write_in(data) == expected


@pytest.mark.parametrize(
    "command",
    [
        "curl -sX DELETE http://host/t",
        "curl --data-binary @a http://host/t",
        "wget --post-data=a http://host/t",
        "cd repo && git -C . push origin main",
        "sh -c 'git commit -am x'",
        'psql -d shop -c "COPY t (a, b) FROM STDIN"',
        "psql -c '\\i load.sql'",
        "psql shop <<EOF\ndelete from t;\nEOF",
        "sudo -E apt-get -y install graphviz",
        "uv pip install polars",
        "conda env update -f environment.yml",
        "aws s3 cp model.pt s3://bucket/",
        "rsync -a out/ host:/srv/",
    ],
)
def test_a_command_with_a_side_effect(command):
    assert len(list(commands.side_effects_of(command, "."))) == 1


@pytest.mark.parametrize(
    "command",
    [
        "curl -fsSL -odata.csv http://host/t",
        "curl -X GET -d a=1 http://host/t",
        "wget -T 5 -d http://host/t",
        "git clone url && git tag --list && git push --dry-run",
        "echo git push",
        "git tag --points-at HEAD",
        "command -v createdb && pg_restore --version",
        "psql -c 'select * from t'",
        "pip list | grep install",
        "uv run python sync.py",
        "aws s3 cp s3://bucket/model.pt .",
        "rsync -a host:/srv/ out/",
    ],
)
def test_a_command_without_one(command):
    assert list(commands.side_effects_of(command, ".")) == []
