"""Which Unicode encoding a text file has, for ASCII grids and tables alike."""

import codecs

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]


def encoding_of(raw: bytes) -> str:
    """Return the encoding: by the byte-order mark, which decoding keeps, or by UTF-16's zeros."""
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        little = raw[1:200:2].count(0) > raw[0:200:2].count(0)
        return "utf-16-le" if little else "utf-16-be"
    return encoding
