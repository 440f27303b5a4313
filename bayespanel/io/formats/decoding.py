"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import re
from itertools import islice

from bayespanel.errors import BayespanelError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1257)), "cp874", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE = 1 << 16


def to_utf8(data: bytes, source: str, encoding: str | None) -> tuple[bytes, str, list[str]]:
    """The text in UTF-8, the encoding that it had, and a caution if that was inferred."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding, cautions = marked or encoding or _unmarked_utf16(data), []
    if encoding in (None, "utf-8") and data.isascii():
        encoding = "utf-8"
    else:
        if encoding is None:
            _refuse_binary(data, source)
            encoding = "utf-8" if _is_mostly_utf8(data) else _code_page(data, source)
            if encoding != "utf-8":
                cautions.append(_caution(_decode(data, source, encoding), source, encoding))
        data = _decode(data, source, encoding).lstrip("\ufeff").encode(errors="replace")
    _refuse_binary(data, source)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding, cautions


def _decode(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise BayespanelError(
            f"{source}, row {row}: the bytes {data[error.start : error.end][:8].hex(' ')} are not {encoding} "
            'text. Retype that row, or give the right encoding, such as encoding="cp1252".'
        ) from None
    except (LookupError, ValueError):
        raise BayespanelError(
            f'{source} cannot be read with the encoding {encoding!r}. Give one such as "utf-8" or "cp1252".'
        ) from None


def _refuse_binary(data: bytes, source: str) -> None:
    sample = data[:_SAMPLE]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > len(sample) / 50:
        raise BayespanelError(
            f"{source} is not text, nor a workbook, nor a Stata, SPSS, SAS, R or Parquet file. "
            "Save the data as CSV or xlsx."
        )


def _unmarked_utf16(data: bytes) -> str | None:
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the text is UTF-8, or UTF-8 with stray bytes, which no code page would read correctly."""
    text = data.decode(errors="replace")
    undecodable = text.count("\ufffd") - data.count("\ufffd".encode())
    not_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return not_ascii >= 3 * undecodable


def _code_page(data: bytes, source: str) -> str:
    """The likeliest Windows code page, judged from the cells that are not ASCII."""
    cells = (cell for cell in re.finditer(rb'[^,;\t\r\n"]+', data) if not cell[0].isascii())
    distinct = dict.fromkeys(cell[0] for cell in islice(cells, 5000))
    sample = b" ".join(distinct)[:_SAMPLE]
    # Western text has accents among plain letters; other scripts have long runs of high bytes.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    western = in_runs < 0.2 * len(re.findall(rb"[\x80-\xff]", sample))
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise BayespanelError(
            f"{source} is not UTF-8 text, and its code page is not evident. "
            'Give it, as in encoding="cp1251", or save the file as "CSV UTF-8".'
        )
    return best.encoding


def _caution(text: str, source: str, encoding: str) -> str:
    first = re.search(r"[^\x00-\x7f]", text)
    start = first.start() if first else 0
    before, after = text[max(start - 20, 0) : start], text[start : start + 20]
    example = re.split('[,;\t\r\n"]', before)[-1] + re.split('[,;\t\r\n"]', after)[0]
    return (
        f"{source} is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        "If that is misspelt, give the option encoding."
    )
