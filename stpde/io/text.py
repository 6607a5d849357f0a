"""Text as users save and type it."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from stpde.errors import InputError, note

MAX_BYTES = 2 * 2**30
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = ("cp1252", "mac_roman", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949")
COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff\u00ad]")


def read_bytes(path: Path) -> bytes:
    require_file(path)
    content = path.read_bytes()
    if not content.strip():
        raise InputError(f"{path} is empty.")
    return content


def require_file(path: Path) -> None:
    if not path.exists() or path.is_dir():
        raise InputError(
            f"{path} {'is a folder, not a file' if path.is_dir() else 'does not exist'}."
        )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} is over {MAX_BYTES // 2**30} GiB, the limit. Keep only the columns needed, "
            "or save it as Parquet."
        )


def marked_encoding(content: bytes) -> str | None:
    """That of a byte-order mark, or UTF-16 if every other byte is zero."""
    marked = next((codec for mark, codec in MARKS.items() if content.startswith(mark)), None)
    start = content[:400]
    for codec, zeros in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if not marked and zeros.count(0) > 0.7 * len(zeros):
            marked = codec
    return marked


def decode(content: bytes, name: str, encoding: str | None, words: Iterable[str] = ()) -> str:
    """The text. Where nothing marks the encoding, it is one in which the `words` appear."""
    marked = marked_encoding(content)
    try:
        return content.decode(encoding or marked or "utf-8").removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding or marked not in (None, "utf-8"):
            raise InputError(f"{name} is not valid {encoding or marked}: {error}.") from None
    return _decode_unmarked(content, name, [fold(word) for word in words])


def tidy(text: str) -> str:
    """One line, in one Unicode form, with no control characters or spare spaces."""
    text = unicodedata.normalize("NFC", COLOUR_CODES.sub("", text))
    return " ".join(
        "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in text).split()
    )


def fold(text: str) -> str:
    """What two spellings of one name have in common."""
    return tidy(INVISIBLE.sub("", unicodedata.normalize("NFKC", text))).casefold()


def _decode_unmarked(content: bytes, name: str, words: list[str]) -> str:
    def n_words(codec: str) -> int:
        head = fold(content[:20_000].decode(codec, "replace"))
        return sum(word in head for word in words)

    page = max(CODE_PAGES, key=n_words)
    text = content.decode("utf-8", "surrogateescape").removeprefix("\ufeff")
    strays = re.compile("[\udc80-\udcff]+")
    n_valid = len(text) - len(text.encode("ascii", "ignore")) - len("".join(strays.findall(text)))
    if n_words("utf-8") >= n_words(page) and n_valid >= len(strays.findall(text)):
        note(f"{name} is UTF-8 with some stray bytes, which were read as {page}.")
        return strays.sub(
            lambda run: run[0].encode("utf-8", "surrogateescape").decode(page, "replace"), text
        )
    note(f"{name} is not UTF-8, and was read as {page}. If names look wrong, give --encoding.")
    try:
        return content.decode(page)
    except UnicodeError:
        return content.decode(page, "backslashreplace")  # which keeps different names different
