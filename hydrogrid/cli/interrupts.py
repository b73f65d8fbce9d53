"""Ctrl-C that is never kept waiting.

Python raises KeyboardInterrupt only between its own instructions, and a run then waits for its
tasks. A long kernel, the compiler or a silent server can hold up either. So a thread that hears of
the signal at once gives the run a moment, and then ends the process. It resumes as after a kill.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_GRACE_SECONDS = 1.5
_SHOW_CURSOR = "\x1b[?25h\n"  # progress bars hide it


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """End the process soon after Ctrl-C or SIGTERM. Wrap the whole of its work in this."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach(), warn_on_full_buffer=False)
    ended = threading.Event()
    threading.Thread(target=_watch, args=(listener, ended), daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _watch(listener: socket.socket, ended: threading.Event) -> None:
    """Wait for a signal, give the run a moment to end by itself, and then end the process."""
    while listener.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_SECONDS)
    try:
        if not ended.is_set():
            os.write(2, f"{_SHOW_CURSOR * sys.stderr.isatty()}Error: Interrupted.\n".encode())
    finally:
        os._exit(INTERRUPTED)
