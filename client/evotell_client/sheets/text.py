"""From bytes to text."""

import codecs
from collections.abc import Sequence

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [
    f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)
]
_CODE_PAGES.append("mac-roman")


def decode(data: bytes, expected: Sequence[str] = ()) -> tuple[str, str | None]:
    """The text, and what is in doubt about it, if anything is.

    Of the code pages, the one is taken that shows most of the `expected` words.
    """
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive; save the sheet as CSV")
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    for name, zeros in [("utf-16-le", data[1:40:2]), ("utf-16-be", data[0:40:2])]:
        if zeros.count(0) > len(zeros) / 2:  # ASCII in UTF-16 has a zero in every other byte
            marked.append(name)
    try:
        return data.decode(marked[0] if marked else "utf-8").lstrip("\ufeff").rstrip("\x1a"), None
    except UnicodeDecodeError as error:
        if marked:
            raise ValueError(f"it is damaged at byte {error.start}, as {error.encoding}") from None
        text = data.decode("utf-8", "replace")
    sound = sum(not character.isascii() for character in text) - text.count("\ufffd")
    if sound > text.count("\ufffd") / 2:  # Text in a code page is hardly ever valid as UTF-8.
        return text, "is UTF-8 with stray bytes, each of which was read as \ufffd"
    words = [word.casefold() for word in expected if not word.isascii()][:100]

    def words_shown(page: str) -> int:
        sample = data[:100_000].decode(page, "replace").casefold()
        return sum(word in sample for word in words)

    page = max(_CODE_PAGES, key=words_shown)
    return data.decode(page, "replace"), f"is not UTF-8, and was read as {page}"
