"""The offer to set up hydrogrid: a message in QGIS's window, and a dialog that does it."""

from __future__ import annotations

import queue
import threading
import time
from contextlib import suppress
from typing import Any

from qgis.core import Qgis
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, QTimer

from .environment import SetUp
from .process import Failure
from .running_qgis import in_main_thread, needs_setting_up, own_environment

WHAT_IT_DOES = (
    "hydrogrid runs beside QGIS, with libraries of its own. Setting up downloads about 200 MB from "
    "the Python Package Index, takes 700 MB of disk, and compiles hydrogrid's inner loops, its "
    "kernels. That needs some minutes, and no administrator. QGIS's own Python is not changed."
)
_CHANGED = "The plugin or its Python has changed, so hydrogrid must be set up again."
_READY = "hydrogrid is ready. You find it under Processing > Toolbox."
_NOT_AGAIN_SECONDS = 3  # or each row of a batch would ask


class Offer:
    """Exists while the plugin is loaded in a QGIS that has a window."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._dialog: SetUpDialog | None = None
        self._message: Any = None
        self._declined = -float("inf")

    def announce(self) -> None:
        """Offer it in the message bar, if there is no hydrogrid to run."""
        if not needs_setting_up():
            return
        again = own_environment().exists()  # the bar shows one short line
        text = (
            "It has changed. Set it up again." if again else "One more step before its first use."
        )
        bar = self._iface.messageBar()
        self._message = bar.createMessage("hydrogrid", text)
        button = QtWidgets.QPushButton("Set up…")
        button.clicked.connect(lambda: self._open().show())
        self._message.layout().addWidget(button)
        bar.pushWidget(self._message, Qgis.MessageLevel.Info, 0)

    def before_run(self) -> None:
        """Offer it in a dialog if there is no hydrogrid to run, and wait until that is closed."""
        if not in_main_thread() or not needs_setting_up():
            return
        if time.monotonic() > self._declined + _NOT_AGAIN_SECONDS:
            dialog = self._open()
            dialog.hide()  # it becomes modal only as it is shown
            dialog.closes_when_ready = True
            dialog.exec()
        self._declined = time.monotonic()

    def withdraw(self) -> None:
        """Take the offer away, and end what it started."""
        self._hide_message()
        if self._dialog is not None:
            self._dialog.stop()
            self._dialog.deleteLater()
            self._dialog = None

    def _open(self) -> SetUpDialog:
        """Return the dialog that is at work, or else a new one."""
        if self._dialog is None or not self._dialog.is_working():
            self.withdraw()
            self._dialog = SetUpDialog(self._iface.mainWindow())
        return self._dialog

    def _hide_message(self) -> None:
        with suppress(RuntimeError):  # Qt has deleted it, if the user closed it
            if self._message is not None:
                self._iface.messageBar().popWidget(self._message)
        self._message = None


class SetUpDialog(QtWidgets.QDialog):
    """The work is done in a thread, whose news a timer brings to the window."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.closes_when_ready = False
        self._began = 0.0
        self._environment = own_environment()
        self._news: queue.SimpleQueue[tuple] = queue.SimpleQueue()
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_news)
        self.setWindowTitle("Set up hydrogrid")
        self._lay_out()

    def _lay_out(self) -> None:
        opening = f"{_CHANGED}\n\n" if self._environment.exists() else ""
        about = self._about = _paragraph(opening + WHAT_IT_DOES)
        about.setToolTip(f"It all goes into {self._environment.folder}")
        self.status, self.bar = _paragraph(""), QtWidgets.QProgressBar()
        self.log = QtWidgets.QPlainTextEdit(readOnly=True)
        self.start, self.leave = QtWidgets.QPushButton("Set up"), QtWidgets.QPushButton("Not now")
        details = QtWidgets.QPushButton("Details", checkable=True, autoDefault=False)
        details.toggled.connect(self.log.setVisible)
        details.toggled.connect(self._fit)
        self.start.setDefault(True)
        self.start.clicked.connect(self._begin)
        self.leave.clicked.connect(self.reject)
        buttons, layout = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout(self)
        buttons.addWidget(details)
        buttons.addStretch()
        buttons.addWidget(self.start)
        buttons.addWidget(self.leave)
        for widget in (about, self.bar, self.status, self.log):
            layout.addWidget(widget)
            widget.setVisible(widget is about)
        layout.addLayout(buttons)
        self.setMinimumWidth(self.fontMetrics().averageCharWidth() * 80)

    def is_working(self) -> bool:
        return self._thread is not None

    def reject(self) -> None:
        """Cancel the work if there is any, and otherwise close."""
        if self.is_working():
            self._cancelled.set()
            self.leave.setEnabled(False)
        else:
            super().reject()

    def stop(self) -> None:
        """Cancel the work, wait for it to end, and close."""
        self._cancelled.set()
        if self._thread is not None:
            self._thread.join()
        self._timer.stop()
        super().reject()

    def _begin(self) -> None:
        self._cancelled.clear()
        self._began = time.monotonic()
        self.start.setText("Set up")
        self.start.setEnabled(False)
        self.leave.setText("Cancel")
        self.bar.show()
        self.status.show()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        self._timer.start(100)

    def _work(self) -> None:
        tell = self._news.put
        attempt = SetUp(
            self._environment,
            lambda percent, step: tell((self._show_progress, percent, step)),
            lambda line: tell((self.log.appendPlainText, line)),
            self._cancelled.is_set,
        )
        try:
            if attempt.run():
                tell((self._end, True, _READY))
            elif self._environment.program():
                later = f"{_READY} Each algorithm will take longer on its first run."
                tell((self._end, True, later))
            else:
                tell((self._end, False, "Cancelled. Nothing was installed."))
        except Failure as failure:
            tell((self._end, False, str(failure)))
        except Exception as fault:  # the dialog must not wait for ever
            tell((self._end, False, f"Setting up failed: {fault!r}"))

    def _show_news(self) -> None:
        while not self._news.empty():
            show, *arguments = self._news.get()
            show(*arguments)
        if self.is_working():  # some steps tell nothing for a minute, and must not look hung
            minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
            self.bar.setFormat(f"%p% after {minutes}:{seconds:02}")

    def _show_progress(self, percent: float, step: str) -> None:
        self.bar.setValue(int(percent))
        self.status.setText(step)
        self._fit()

    def _end(self, ready: bool, words: str) -> None:
        self._thread = None
        self._timer.stop()
        self.status.setText(words)
        self.bar.hide()
        self._about.setVisible(not ready)
        self.start.setText("Try again")
        self.start.setEnabled(True)
        self.start.setVisible(not ready)
        self.leave.setText("Close")
        self.leave.setEnabled(True)
        self._fit()
        if ready and self.closes_when_ready:
            self.accept()

    def _fit(self) -> None:
        """Make room for the text, and keep what the user has given to the details."""
        self.layout().activate()
        height = self.layout().totalHeightForWidth(self.width())
        self.resize(self.width(), max(height, self.height() * self.log.isVisible()))


def _paragraph(text: str) -> Any:
    label = QtWidgets.QLabel(text, wordWrap=True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
