"""What the running QGIS says: which hydrogrid its profile runs, and which thread this is."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsSettings
from qgis.PyQt.QtCore import QThread

from .environment import Environment
from .process import Failure, Program
from .programs import PATH_SETTING, NotSetUp, find_program


def own_environment() -> Environment:
    return Environment(QgsApplication.qgisSettingsDirPath())


def chosen_program() -> Program:
    """Return how to run hydrogrid."""
    setting = QgsSettings().value(f"Processing/Configuration/{PATH_SETTING}", "", type=str)
    return find_program(setting, own_environment())


def needs_setting_up() -> bool:
    """Return whether there is no hydrogrid to run, and setting up would give one."""
    try:
        chosen_program()
    except Failure as failure:
        return isinstance(failure, NotSetUp)
    return False


def keep_responsive() -> None:
    """Let the window work during a run in its own thread, as in batch mode, so that Cancel does."""
    if in_main_thread():
        QgsApplication.processEvents()


def in_main_thread() -> bool:
    application = QgsApplication.instance()
    return application is not None and QThread.currentThread() == application.thread()
