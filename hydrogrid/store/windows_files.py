"""What Unix does for every file, and Windows only when asked through its own interface.

There a file that Python has open can be neither renamed nor removed, and a gap before a write is
filled with zeros that take room and time. Import this module on Windows only.
"""

import ctypes
import msvcrt
import os
import sys
from ctypes import wintypes
from pathlib import Path

assert sys.platform == "win32"

_READ, _WRITE, _DELETE = 0x8000_0000, 0x4000_0000, 0x1_0000
_SHARE_ALL = 0b111
_OPEN_EXISTING, _OPEN_ALWAYS = 3, 4
_NORMAL = 0x80
_SET_SPARSE = 0x9_00C4
_STANDARD = 1  # FileStandardInfo
_NO_HANDLE = wintypes.HANDLE(-1).value

_system = ctypes.WinDLL("kernel32", use_last_error=True)
_DWORD, _POINTER = wintypes.DWORD, wintypes.LPVOID
_system.CreateFileW.restype = wintypes.HANDLE
_system.CreateFileW.argtypes = (
    wintypes.LPCWSTR, _DWORD, _DWORD, _POINTER, _DWORD, _DWORD, wintypes.HANDLE,
)  # fmt: skip
_system.DeviceIoControl.argtypes = (
    wintypes.HANDLE, _DWORD, _POINTER, _DWORD, _POINTER, _DWORD, wintypes.LPDWORD, _POINTER,
)  # fmt: skip
_system.GetFileInformationByHandleEx.argtypes = (wintypes.HANDLE, ctypes.c_int, _POINTER, _DWORD)
_system.CloseHandle.argtypes = (wintypes.HANDLE,)


def open_movable(path: Path, writable: bool) -> int:
    """Return the descriptor of a file that may be renamed or removed while it is open.

    A writable one is created if need be.
    """
    access, creation = (_READ | _WRITE, _OPEN_ALWAYS) if writable else (_READ, _OPEN_EXISTING)
    flags = os.O_NOINHERIT | (os.O_RDWR if writable else os.O_RDONLY)
    return msvcrt.open_osfhandle(_open(path, access, creation), flags)


def check_movable(path: Path) -> None:
    """Raise the error that renaming or removing a file would, and leave it as it is."""
    _system.CloseHandle(_open(path, _DELETE, _OPEN_EXISTING))


def allow_holes(descriptor: int) -> None:
    """Mark a file as sparse. On a file system without holes, such as exFAT, nothing changes."""
    handle = msvcrt.get_osfhandle(descriptor)
    _system.DeviceIoControl(handle, _SET_SPARSE, None, 0, None, 0, ctypes.byref(_DWORD()), None)


def size_on_disk(path: Path) -> int:
    """Return the bytes that a file takes, which its holes do not."""
    handle, facts = _open(path, 0, _OPEN_EXISTING), (ctypes.c_int64 * 3)()  # the size comes first
    known = _system.GetFileInformationByHandleEx(handle, _STANDARD, facts, ctypes.sizeof(facts))
    _system.CloseHandle(handle)
    return facts[0] if known else path.stat().st_size


def _open(path: Path, access: int, creation: int) -> int:
    handle = _system.CreateFileW(str(path), access, _SHARE_ALL, None, creation, _NORMAL, None)
    if handle == _NO_HANDLE:
        error = ctypes.WinError(ctypes.get_last_error())
        error.filename = str(path)
        raise error
    return handle
