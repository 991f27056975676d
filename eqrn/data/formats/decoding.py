"""From a path to bytes, and from bytes to UTF-8 text. The content decides, never the file's extension."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from eqrn.data.cells import limits
from eqrn.data.cells.base import Notes
from eqrn.errors import EqrnError, suggest
from eqrn.text import listed

_CHUNK = 2**22
_KEPT_UNCHECKED = 2**26
_GZIP_SAMPLE = 2**16
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "iso8859_2"),
    *("cp850", "mac_roman", "koi8_r", "cp866", "cp932", "gb18030", "cp949", "big5", "euc_jp", "cp874"),
]
# What text in another code page looks like as cp1252: runs of accents, or a symbol inside a word.
_ACCENTS = re.compile(r"(?!(.)\1\1)[^\x00-\x7f]{4}|\ufffd")
_SYMBOL_IN_WORD = re.compile(r"[A-Za-z](?:[^\w\x00-\x7f°·´’–—\xa0]|[³¹])[a-z]")
_OTHER_FORMATS = {
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    # Three tags in a row, unlike the names <DATE>,<TIME> or a table within <pre>; and some tag is closed.
    rb"(?=[\s\S]*(</|/>))(\s*<[^<>]+>[^<>\n]*+){3}\s*<": "a web page or XML",
    rb'\s*(\{\s*"|\[\s*[{\[])': "JSON",
    rb"%PDF": "a PDF",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the content of a file, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    try:
        with open(path, "rb") as file:
            limits.check_bytes(size := os.fstat(file.fileno()).st_size)
            # One read of the whole spares a copy. A pipe has no size to ask for, and comes in chunks.
            chunks = [file.read(size)] if size else []
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                limits.check_bytes(sum(map(len, chunks)))
    except FileNotFoundError:
        raise EqrnError(f"there is no such file.{_nearest_file(Path(path)) or ' Check the path.'}") from None
    except IsADirectoryError:
        raise EqrnError("this is a folder. Name a file in it.") from None
    except EqrnError:
        raise
    except (OSError, ValueError) as error:
        raise EqrnError(f"the file cannot be opened ({getattr(error, 'strerror', error)}).") from None
    return _unpacked(b"".join(chunks))


def _nearest_file(path: Path) -> str:
    try:
        return suggest(path.name, os.listdir(path.parent)[:5000])
    except OSError:
        return ""


def _unpacked(raw: bytes) -> bytes:
    try:
        if raw.startswith(b"\x1f\x8b"):
            _check_gzip_size(raw)
        for magic, opener in _COMPRESSED.items():
            if re.match(magic, raw):
                return _bounded(opener(io.BytesIO(raw)))
        return _from_zip(raw) if raw.startswith(b"PK\x03\x04") else raw
    except EqrnError:
        raise
    except _DAMAGE as error:
        raise EqrnError(f"the file is damaged or cut short ({error}). Fetch or save it again.") from None


def _check_gzip_size(raw: bytes) -> None:
    """gzip ends with its unpacked size. A cut file ends with any number, so its start must bear that out."""
    if (stated := int.from_bytes(raw[-4:], "little")) > limits.BYTES:
        start = raw[:_GZIP_SAMPLE]
        estimate = len(zlib.decompressobj(wbits=31).decompress(start)) * len(raw) // len(start)
        limits.check_bytes(min(stated, estimate), " after decompression")


def _bounded(stream: IO[bytes]) -> bytes:
    """Measure a large stream before keeping it, so that refusing it takes no memory."""
    start = stream.read(_KEPT_UNCHECKED)
    size = len(start)
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check_bytes(size, " after decompression")
    if size == len(start):
        return start
    stream.seek(0)
    return stream.read()


def _from_zip(raw: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.check_bytes(sum(member.file_size for member in archive.infolist()), " after decompression")
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if "[Content_Types].xml" in names:
        return raw
    if "content.xml" in names:
        raise EqrnError("this is an OpenDocument file. Save it as .xlsx or CSV.")
    if len(names) != 1:
        raise EqrnError(f"the archive holds {len(names)} files ({listed(names)}). Unpack it and name one.")
    content = _bounded(archive.open(names[0]))
    if content.startswith(b"PK\x03\x04"):
        raise EqrnError(f"the archive holds another archive or a workbook, {listed(names)}. Unpack it first.")
    return content


def as_utf8(raw: bytes, encoding: str | None, wanted: Sequence[str], record: Notes) -> bytes:
    """Return UTF-8 with plain line feeds. The names in ``wanted`` help to tell code pages apart."""
    _refuse_other_formats(raw)
    encoding = _encoding(raw, encoding, wanted, record)
    if encoding != "utf-8":
        try:
            raw = raw.decode(encoding).encode()
        except ValueError as error:
            raise EqrnError(
                f"the text is not {encoding} ({getattr(error, 'reason', error)}). Name its encoding with "
                "data.encoding, or save it as UTF-8."
            ) from None
        _refuse_other_formats(raw)
    if b"\xef" in raw:
        raw = raw.replace(codecs.BOM_UTF8, b"")  # Files put end to end have marks in the middle.
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.rstrip(b"\0\x1a")
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise EqrnError(
            f"this is not a table in text, Excel, Parquet or NetCDF form, or it is damaged: line {line} "
            "has a NUL character. Save it as CSV."
        )
    if not raw or raw.isspace():
        raise EqrnError("the file is empty. Export it again.")
    limits.check_lines(raw)
    return raw


def _refuse_other_formats(raw: bytes) -> None:
    start = raw[:4000].removeprefix(codecs.BOM_UTF8)
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise EqrnError(f"this is {name}, not a table. Export the data as CSV, Excel or Parquet.")


def _encoding(raw: bytes, given: str | None, wanted: Sequence[str], record: Notes) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    if given is not None and given.startswith(("utf-16", "utf-32", "iso2022")):
        return given
    # Text in a code page is practically never valid UTF-8, so this outranks even a stored encoding.
    if raw.isascii() or _decodes(raw, "utf-8"):
        return "utf-8"
    if b"\0" in raw[:2000].rstrip(b"\0"):
        return "latin-1"  # No text at all, as the caller will say.
    if given is not None:
        return "utf-8-sig" if given == "utf-8" else given
    name = _code_page(raw, wanted)
    record.note(f"The text is not UTF-8; read it as {name} (data.encoding).", encoding=name)
    return name


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(raw: bytes, wanted: Sequence[str]) -> str:
    lines = dict.fromkeys(line for line in raw[: 2**20].splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:200])[:20_000]
    names = [name.casefold() for name in wanted if not name.isascii()]
    for page in _CODE_PAGES if names else ():
        text = sample.decode(page, "replace").casefold()
        if any(name in text for name in names) and _decodes(raw, page):
            return page
    # A detector has little to go on in a table, so it is asked only when the commonest page looks wrong.
    western = sample.decode("cp1252", "replace")
    if _ACCENTS.search(western) or _SYMBOL_IN_WORD.search(western):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_CODE_PAGES[1:]):
            if _decodes(raw, match.encoding) and not _SYMBOL_IN_WORD.search(str(match)):
                return match.encoding
    return "cp1252" if _decodes(raw, "cp1252") else "latin-1"
