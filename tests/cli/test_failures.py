"""A file name that the locale can't encode is the user's to mend, and no bug."""

import pytest

from flowbook_cli import failures


@pytest.mark.parametrize(
    ("encoding", "text", "expected"),
    [
        ("ascii", "données.csv", "'données.csv' has a character that this locale's encoding"),
        ("utf-8", "\ud800", "unexpected UnicodeEncodeError"),
    ],
)
def test_only_a_locale_that_is_not_utf_8_is_blamed(monkeypatch, encoding, text, expected):
    monkeypatch.setattr("sys.getfilesystemencoding", lambda: encoding)
    with pytest.raises(UnicodeEncodeError) as raised:
        text.encode(encoding)
    assert failures.explain(raised.value).message.startswith(expected)
