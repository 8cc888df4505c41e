"""Which code page a text that is not Unicode is in. A table has few words to go by, so its headers count most."""

import codecs
import re

from .vocabulary import role_of

_WESTERN = "cp1252"
_USUAL = (_WESTERN, "cp1254", "cp1250", "cp1251", "gb18030", "cp950", "cp932", "cp949", "euc_jp")
_MOST_LINES = 200  # of those that are not ASCII
_MOST_HEADER_LINES = 10
_MOST_LINE_BYTES = 2000
_SEPARATORS = re.compile(r'[,;\t|"]')
# Western text seldom has three accented letters in a row, and Windows-1252 leaves five bytes undefined.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
# Windows adds characters to each of these standards, which a later line may use.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "shift_jis": "cp932", "euc_kr": "cp949"}


def guess_code_page(chunk: bytes) -> str | None:
    """From a part of a file that is not UTF-8. None if it does not show which."""
    lines = [_cut(line) for line in chunk.splitlines() if not line.isascii()][:_MOST_LINES]
    known_headers = {code_page: _count_known_headers(lines, code_page) for code_page in (*_USUAL, "utf-8")}
    best = max(known_headers, key=known_headers.__getitem__)  # the first of equals
    # A few bytes of another code page may be valid UTF-8 by chance, and most of them may not.
    is_partly_utf_8 = 3 * sum(map(_is_utf_8, lines)) > len(lines)
    if is_partly_utf_8 or best == "utf-8":
        return None
    if known_headers[best] > known_headers[_WESTERN]:
        return best
    return _detect(lines) if _NOT_WESTERN.search(chunk) else _WESTERN


def _cut(line: bytes) -> bytes:
    """Between two cells, so that no character is split."""
    return line if len(line) <= _MOST_LINE_BYTES else line[: line.rfind(b",", 0, _MOST_LINE_BYTES)]


def _is_utf_8(line: bytes) -> bool:
    return not line.isascii() and "\ufffd" not in line.decode(errors="replace")


def _count_known_headers(lines: list[bytes], code_page: str) -> int:
    """Of those that are not plain ASCII."""
    text = b",".join(lines[:_MOST_HEADER_LINES]).decode(code_page, "replace")
    cells = [cell for cell in _SEPARATORS.split(text) if "\ufffd" not in cell and any(map(_is_foreign_letter, cell))]
    return sum(role_of(cell) is not None for cell in cells)


def _is_foreign_letter(character: str) -> bool:
    return character.isalpha() and not character.isascii()


def _detect(lines: list[bytes]) -> str | None:
    import chardet  # which is slow to import

    name = chardet.detect(b"\n".join(lines), encoding_era=chardet.EncodingEra.MODERN_WEB)["encoding"]
    if name is None:
        return None
    code_page = codecs.lookup(name).name
    return _SUPERSETS.get(code_page, code_page)
