"""What a notebook's text says near each cell."""

import re

from flowbook_cli.inputs.notebooks import SavedCell

_REACH = 3  # code cells below a paragraph

_CODE = re.compile(
    r"```.*?```|`+[^`]+`+|<(code|tt)>.*?</\1>|^(?: {4}|\t)[^\n]*", re.DOTALL | re.MULTILINE
)
_NO_WORDS = re.compile(r"\$\$.*?\$\$|\$[^$\n]*\$|\]\([^)]*\)|https?://\S+|<[^>\n]*>", re.DOTALL)
_UNLIKE_ENGLISH = re.compile(r"\w+_\w+|[a-z]+[A-Z\d]\w*|[b-df-hj-np-tv-xz]{2,}|inplace")
_IN_PLACE = re.compile(r"\bin[- _]?place\b(?! of)", re.IGNORECASE)
_IN_PLACE_OR_OPERATOR = re.compile(rf"{_IN_PLACE.pattern}|[-+*/]=(?!=)", re.IGNORECASE)
_HEADING = re.compile(
    r"^#{1,6}[ \t]+(.+)|^(.+)\n(?:=+|-{3,})[ \t]*$|<h\d[^>]*>(.+?)</h", re.MULTILINE
)


class Prose:
    def __init__(self, cells: list[SavedCell]) -> None:
        self._cells = [cell for cell in cells if cell.source.strip()]
        self._positions = {cell.id: position for position, cell in enumerate(self._cells)}
        texts = [cell for cell in cells if cell.kind == "markdown"]
        self._words = {cell.id: _words_of_code(cell.source) for cell in texts}

    def mentioning(self, cell_id: str, word: str) -> SavedCell | None:
        """A text near the cell that names it as code."""
        return next((t for t in self._near(cell_id, word) if word in self._words[t.id]), None)

    def on_changing_in_place(self, cell_id: str, *, by_operator: bool) -> SavedCell | None:
        pattern = _IN_PLACE_OR_OPERATOR if by_operator else _IN_PLACE
        return next((t for t in self._near(cell_id, "inplace") if pattern.search(t.source)), None)

    def _near(self, cell_id: str, word: str) -> list[SavedCell]:
        position = self._positions[cell_id]
        above = self._cells[:position][::-1]
        skipped = next((n for n, cell in enumerate(above) if cell.id in self._words), _REACH)
        found = self._texts(above[skipped:]) if skipped < _REACH else []
        below = self._texts(self._cells[position + 1 :])
        following = self._cells[position + 1 + len(below) :][:1]
        is_about_that = any(re.search(rf"\b{word}\b", cell.source) for cell in following)
        return found if is_about_that else found + below

    def _texts(self, cells: list[SavedCell]) -> list[SavedCell]:
        return cells[: next((n for n, c in enumerate(cells) if c.id not in self._words), None)]

    def heading(self, cell_id: str) -> str:
        for cell in reversed(self._cells[: self._positions[cell_id]]):
            text = re.sub(r"```.*?```", "", cell.source, flags=re.DOTALL)
            if cell.id in self._words and (found := _HEADING.findall(text)):
                return _NO_WORDS.sub(" ", "".join(found[-1]))
        return ""

    def is_under_text(self, cell_id: str) -> bool:
        position = self._positions[cell_id]
        return position > 0 and self._cells[position - 1].id in self._words

    def stands_alone(self, cell_id: str) -> bool:
        """Whether a text would be left with no code below it, if this cell went."""
        following = self._cells[self._positions[cell_id] + 1 :][:1]
        return self.is_under_text(cell_id) and all(cell.id in self._words for cell in following)


def _words_of_code(text: str) -> set[str]:
    marked = " ".join(found[0] for found in _CODE.finditer(text))
    plain = re.findall(r"\w+", _NO_WORDS.sub(" ", text))
    return {*re.findall(r"\w+", marked), *filter(_UNLIKE_ENGLISH.fullmatch, plain)}
