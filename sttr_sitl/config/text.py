"""The one place that turns a user's file into text, and a user's text into something safe to show."""

import codecs
import contextlib
import errno
import io
import logging
import os
import re
import select
import stat
from collections.abc import Iterator
from pathlib import Path

from sttr_sitl.core.errors import InputError

MAX_LINE_BYTES = 1_000_000
"""The limit on a line of a table or a log. A motion-capture export of a thousand markers has 40 kB."""
# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5.0", b"MATLAB 7.3")
_PACKED = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ\0", b"7z\xbc\xaf")
"""gzip, Zstandard, xz and 7-Zip."""
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"(?<![\x40-\xff])[\x40-\x7f]*+[\x80-\xff][\x40-\xff]*")
_NOT_LATIN = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\x7e]){2}")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_SAMPLE_BYTES = 4096
"""Enough of a file's start to tell its encoding and its format."""
_CHUNK_BYTES = 1 << 20
"""Text is checked in pieces of this size, so that no second copy of a large file is made."""
_WRITER_WAIT_S = 0.5
"""How long a named pipe may wait for the program that was started beside us to open it."""
_QUOTED_LENGTH = 60
"""Keeps a message that quotes a value within two lines of a terminal."""


def open_text(path: Path, max_bytes: int) -> io.TextIOWrapper:
    """Open a file of lines, whatever its encoding, with every line end turned into a line feed."""
    if not _is_pipe(path):
        check_file(path, max_bytes)
        check_lines(path)
    return _decoded(path, read_bytes(path, max_bytes))


def read_text(path: Path, max_bytes: int) -> str:
    """Read the file as `open_text` does, as one string whose lines may have any length."""
    return _decoded(path, read_bytes(path, max_bytes)).read()


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read all of an ordinary file, or of a pipe that a program is writing to, up to `max_bytes`."""
    if _is_pipe(path):
        data = _read_pipe(path, max_bytes + 1)
    else:
        check_file(path, max_bytes)
        with _naming_errors(path), path.open("rb") as file:
            data = file.read(max_bytes + 1)  # It may have grown since it was checked.
    _check_length(path, len(data), max_bytes)
    return data


def _is_pipe(path: Path) -> bool:
    with _naming_errors(path):
        return stat.S_ISFIFO(path.stat().st_mode)


def _read_pipe(path: Path, most_bytes: int) -> bytes:
    """Read a pipe such as the shell's `<(zcat log.gz)`. Refuse one with no writer, which would never end."""
    with _naming_errors(path), os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        select.select([file], [], [], _WRITER_WAIT_S)
        try:
            first = os.read(file.fileno(), 1)
        except BlockingIOError:  # it has a writer, which is still to write
            first = b""
        else:
            if not first:
                raise InputError(f"{path}: this is a pipe, and nothing writes to it. Save its data to a file")
        os.set_blocking(file.fileno(), True)
        return first + file.read(most_bytes - len(first))


def check_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse all but an ordinary file of at most `max_bytes`. A pipe or a device may never end."""
    with _naming_errors(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: {os.strerror(errno.EISDIR)}")
    if not stat.S_ISREG(status.st_mode):
        kind = "a pipe" if stat.S_ISFIFO(status.st_mode) else "a device or a socket"
        raise InputError(f"{path}: this is {kind}, and only ordinary files are read. Save its data to a file")
    if max_bytes is not None:
        _check_length(path, status.st_size, max_bytes)


def check_lines(path: Path) -> None:
    """Refuse an ordinary file that has a line of more than MAX_LINE_BYTES, without holding it in memory."""
    with _naming_errors(path), path.open("rb") as file:
        line = 1
        while len(piece := file.read(MAX_LINE_BYTES + 1)) > MAX_LINE_BYTES:
            last_end = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
            if last_end < 0:
                limit = f"{MAX_LINE_BYTES / 1e6:g} MB"
                raise InputError(f"{path}, line {line}: longer than the limit of {limit} for a line")
            line += piece.count(b"\n") or piece.count(b"\r")
            file.seek(last_end + 1 - len(piece), io.SEEK_CUR)


def first_bytes(path: Path) -> bytes:
    """Read the start of a file, by which to tell its format. It is empty for all but an ordinary file."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_SAMPLE_BYTES)
    return b""


def first_text(path: Path) -> str:
    """Read `first_bytes` as text, without a byte-order mark or leading space."""
    data = first_bytes(path)
    return data.decode(_unicode_encoding(data), errors="replace").lstrip("\ufeff").lstrip()


def printable(text: str) -> str:
    """Give `text` with the characters that steer a terminal or break XML written as escapes."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(value: object) -> str:
    """Give a user's value as an error message shows it: short, on one line, and inert."""
    text = repr(value)
    return text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "…"


@contextlib.contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _check_length(path: Path, length: int, max_bytes: int) -> None:
    if length > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB for this kind of file")


def _decoded(path: Path, data: bytes) -> io.TextIOWrapper:
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: this is a workbook or an archive, not text. Save it as CSV")
    if data.startswith(_PACKED):
        raise InputError(f"{path}: this file is compressed. Unpack it first")
    encoding = _unicode_encoding(data)
    if encoding in ("utf-8", "utf-8-sig"):
        data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS's end-of-file mark
        if b"\0" in data:
            line = data.count(b"\n", 0, data.index(b"\0")) + 1
            raise InputError(f"{path}, line {line}: zero bytes. The file is damaged, or is not text")
        if not _decodes(data, encoding):
            encoding = _code_page(path, data)
            message = "note: %s is not Unicode and was read as %s. If names look wrong, save it as UTF-8"
            logging.getLogger(__name__).warning(message, path, encoding)
    elif not _decodes(data, encoding):
        raise InputError(f"{path}: the file starts as {encoding.upper()}, but is cut off or damaged")
    return io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline=None)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit and Latin letter.
    sample = data[:_SAMPLE_BYTES]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _CHUNK_BYTES):
            decoder.decode(data[start : start + _CHUNK_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _code_page(path: Path, data: bytes) -> str:
    """Guess the Windows code page: Western, unless whole words are outside ASCII."""
    words = dict.fromkeys(match[0] for match in _FOREIGN_WORD.finditer(data))
    legacy = [word for word in words if not _decodes(word, "utf-8")]
    if len(legacy) <= len(words) / 2:
        line = data.count(b"\n", 0, data.index(legacy[0])) + 1
        raise InputError(f"{path}, line {line}: this line is not UTF-8, but others are. Retype its letters")
    guesses = ["cp1252"]
    if _NOT_LATIN.search(foreign := b" ".join(words)):
        from charset_normalizer import from_bytes

        guesses[:0] = [match.encoding for match in from_bytes(foreign, cp_isolation=_OTHER_SCRIPTS)]
    return next((guess for guess in guesses if _decodes(data, guess)), "latin-1")
