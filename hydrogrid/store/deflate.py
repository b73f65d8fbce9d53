"""Deflate and CRC-32, from isal where it is installed, and else from the slower zlib.

isal has no wheel for Windows on ARM. Either reads what the other wrote.
"""

try:
    from isal.isal_zlib import compress, crc32
except ImportError:
    from zlib import compress, crc32  # type: ignore[assignment]

__all__ = ["compress", "crc32"]
