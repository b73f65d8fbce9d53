"""The plugin, and the Processing provider that it registers."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithm import Algorithm
from .commands import COMMANDS
from .dialog import ModellerLabels
from .environment import wheel
from .offer import Offer
from .programs import PATH_SETTING
from .setup_algorithm import SetUpAlgorithm


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "hydrogrid"

    def name(self) -> str:
        return "hydrogrid"

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def load(self) -> bool:
        with suppress(ImportError):  # a program may use the provider without the Processing plugin
            from processing.core.ProcessingConfig import ProcessingConfig, Setting

            text = "The hydrogrid command, or a Python that has it (empty: as installed)"
            setting = Setting(self.name(), PATH_SETTING, text, "", valuetype=Setting.FILE)
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            ProcessingConfig.addSetting(setting)
            setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        with suppress(ImportError, KeyError):
            from processing.core.ProcessingConfig import ProcessingConfig

            ProcessingConfig.removeSetting(PATH_SETTING)

    def loadAlgorithms(self) -> None:
        for command in COMMANDS:
            self.addAlgorithm(Algorithm(command))
        if wheel():
            self.addAlgorithm(SetUpAlgorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return [("GTiff", extension) for extension in self.supportedOutputRasterLayerExtensions()]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson", "shp", "fgb", "csv"]

    def defaultVectorFileExtension(self, hasGeometry: bool = True) -> str:
        return "gpkg"

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.provider: Provider | None = None
        self._labels: ModellerLabels | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        self._labels = ModellerLabels()
        Algorithm.offer = Offer(self._iface)
        Algorithm.offer.announce()

    def unload(self) -> None:
        if self._labels is not None:
            self._labels.withdraw()
            self._labels = None
        if Algorithm.offer is not None:
            Algorithm.offer.withdraw()
            Algorithm.offer = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("hydrogrid")
            self.provider = None
