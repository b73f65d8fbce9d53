"""From the values of parameters to the words of a command line.

hydrogrid is given a layer as QGIS shows it: with the CRS and nodata set in its properties, and with
its filter, selection and unsaved edits. A file that is named by its path goes to hydrogrid as it
is, whether or not QGIS can open it.
"""

from __future__ import annotations

import os
import re
from typing import Any, Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCsException,
    QgsFeatureRequest,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from .commands import ARGUMENT, Command, Option
from .process import Failure

_VECTOR_FORMATS = ("gpkg", "shp", "geojson", "fgb")
_PLACES = ("point", "points", "extent")
"""The kinds that are given in the raster's CRS, and so are read after it."""
_OF_LAYERS = ("raster", "rasters", "named rasters", "features", "vectors")


def is_empty(value: Any) -> bool:
    """Return whether a parameter's value means that it was left out."""
    if hasattr(value, "isNull") and type(value).__name__ == "QVariant":
        return value.isNull()
    return value is None or (isinstance(value, (str, list)) and not value)


def is_literal(option: Option, value: Any) -> bool:
    """Return whether hydrogrid takes the value as it stands: a path, or the name of a choice."""
    if not isinstance(value, (str, os.PathLike)):
        return False
    if option.choices:
        return value in option.choices or f"--{value}" in option.choices
    return option.kind in ("raster", "features") and os.path.exists(value)


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """Return a CRS as its EPSG or Esri code. hydrogrid knows no other, so the rest are WKT."""
    return crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else crs.toWkt()


class Arguments:
    """The inputs of one run. Layers are read here, so make it in the thread that owns them."""

    def __init__(self, algorithm: Any, parameters: dict, context: Any) -> None:
        self._algorithm, self._parameters = algorithm, dict(parameters)
        self._context = context
        self._command: Command = algorithm.command
        self._layer: QgsRasterLayer | None = None
        self.values: dict[str, list[str]] = {}
        for option in sorted(self._command.options, key=lambda o: o.kind in _PLACES):
            self.values[option.name] = self._read(option)
        for option in self._command.options:
            if any(self.values[other] for other in option.unless):
                self.values[option.name] = []
        self._follow_layer()
        self._check_alternatives()
        self.cells = self._count_cells()
        """About how many cells the results have. It is 0 if QGIS cannot open the input."""
        self._layer = None

    def value(self, name: str) -> str:
        """Return a parameter's word, which is empty if it was left out or has its default."""
        return "".join(self.values.get(name, [])[:1])

    def files(self) -> list[str]:
        """Return the paths of all input files."""
        kinds = ("raster", "rasters", "features", "file")
        options = [option for option in self._command.options if option.kind in kinds]
        return [value.partition("|")[0] for o in options for value in self.values[o.name]]

    def words(self, more: list[str], options: Sequence[Option] | None = None) -> list[str]:
        """Return the command line of these options, or of all, with `more` after its flags.

        `--flag=value` and `--` keep a value that starts with a dash from being taken for a flag.
        """
        flags, inputs = [], []
        for option in self._command.options if options is None else options:
            for value in self.values[option.name]:
                if option.kind in ("switch", "flags"):
                    flags.append(value)
                elif option.flag == ARGUMENT:
                    inputs.append(value)
                else:
                    flags.append(f"{option.flag}={value}")
        return [self._command.name, *flags, *more, *(["--", *inputs] if inputs else [])]

    def _read(self, option: Option) -> list[str]:
        """Return the values to pass on for a parameter. A default is left to hydrogrid."""
        value = self._parameters.get(option.name)
        if isinstance(value, QgsProperty):
            value = value.value(self._context.expressionContext())[0]
            self._parameters[option.name] = value
        if is_empty(value):
            value = self._parameters[option.name] = None
            if option.default is None:
                if option.required:
                    raise Failure(f"Give {option.label} ({option.name}).")
                return []
        if option.kind == "switch":
            return [option.flag] if self._as("Boolean", option) else []
        if option.kind in (*_OF_LAYERS, *_PLACES, "numbers"):
            return getattr(self, "_" + option.kind.replace(" ", "_"))(option, value)
        if option.choices:
            word = self._choice(option, value)
        elif option.kind == "crs":
            word = crs_text(self._as("Crs", option))
        elif option.kind in ("integer", "band"):
            word = str(self._as("Int", option))
            word = "" if option.kind == "band" and int(word) < 1 else word
        elif option.kind == "number":
            number = self._as("Double", option)
            word = str(option.default) if number == option.default else repr(number)
        elif option.kind == "metres":
            word = f"{self._as('Double', option):.3f}".rstrip("0").rstrip(".") + "m"
        else:
            word = self._as("String", option)
        return [word] if word and (option.required or word != str(option.default)) else []

    def _as(self, kind: str, option: Option, *more: Any) -> Any:
        """Return a parameter's value by QGIS's own `parameterAs<kind>`."""
        convert = getattr(self._algorithm, f"parameterAs{kind}")
        return convert(self._parameters, option.name, self._context, *more)

    def _choice(self, option: Option, value: Any) -> str:
        """Return the word for a choice that is given by its word or by its place."""
        words = list(option.choices)
        if is_literal(option, value):
            return value if value in words else f"--{value}"
        if value is not None and str(value) not in map(str, range(len(words))):
            raise Failure(f"{option.name} is one of {', '.join(filter(None, words))}, not {value}.")
        return words[int(value or 0)]

    def _raster(self, option: Option, value: Any) -> list[str]:
        layer = self._as("RasterLayer", option) if not isinstance(value, os.PathLike) else None
        if option.flag == ARGUMENT or option.name == "DIRECTION":
            self._layer = layer
        return [self._raster_source(option, value, layer)]

    def _numbers(self, option: Option, value: Any) -> list[str]:
        """Return each number of a list, or of text such as "10, 30, 100"."""
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if re.fullmatch(r"[0-9]+,[0-9]+", text.strip()):
            raise Failure(
                f"{option.label}: is {text} one number or two? "
                f"Write {text.replace(',', '.')} or {text.replace(',', ', ')}."
            )
        if re.search(r"[0-9],[0-9]", text) and re.search(r"[0-9,][;\s]+[0-9]", text):
            raise Failure(f"{option.label}: write decimals with a point, as in 2.5, 10, 30.")
        return re.findall(r"[^,;\s]+", text)

    def _layers(self, values: Any) -> list[tuple[Any, Any]]:
        """Return each of a parameter's several values with its layer, if QGIS can open it."""
        pairs = []
        for value in values if isinstance(values, list) else [values]:
            named = isinstance(value, str)
            layer = QgsProcessingUtils.mapLayerFromString(value, self._context) if named else value
            pairs.append((value, layer))
        return pairs

    def _rasters(self, option: Option, values: Any) -> list[str]:
        return [self._raster_source(option, *pair) for pair in self._layers(values)]

    def _named_rasters(self, option: Option, values: Any) -> list[str]:
        """Return NAME=RASTER for each layer. The name is the layer's, made fit for a column."""
        words: dict[str, str] = {}
        for value, layer in self._layers(values):
            source = self._raster_source(option, value, layer)
            stem = os.path.splitext(os.path.basename(source))[0]
            title = layer.name() if isinstance(layer, QgsRasterLayer) else stem
            title = stem if title == os.path.basename(source) else title
            name = _plain(title) or "raster"
            if name.lower() in words:
                raise Failure(f"{option.label}: two layers are called {name}. Rename one of them.")
            words[name.lower()] = f"{name}={source}"
        return list(words.values())

    def _vectors(self, option: Option, values: Any) -> list[str]:
        sources = []
        for value, layer in self._layers(values):
            if not isinstance(layer, QgsVectorLayer):
                sources.append(str(value))
            else:
                name = _plain(layer.name())[:60] or "layer"  # a legend shows the file's name
                sources.append(_stored(layer) or self._saved(layer, f"{name}.gpkg"))
        return sources

    def _raster_source(self, option: Option, value: Any, layer: Any) -> str:
        if is_literal(option, value) or not isinstance(layer, QgsRasterLayer):
            return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        if layer.providerType() != "gdal":
            raise Failure(
                f"{layer.name()} is not a file, but a {layer.providerType()} layer. "
                "Save it as a GeoTIFF first (Export > Save As)."
            )
        return layer.source().partition("|option:")[0]

    def _features(self, option: Option, value: Any) -> list[str]:
        """Return the layer's file if QGIS shows just what it stores, and else a copy's."""
        if is_literal(option, value):
            return [os.fspath(value)]
        source, layer = self._source(option), self._as("VectorLayer", option)
        whole = layer is not None and not isinstance(value, QgsProcessingFeatureSourceDefinition)
        return [(whole and _stored(layer)) or self._saved(source, f"{option.name.lower()}.gpkg")]

    def _saved(self, source: Any, name: str) -> str:
        """Save features in a temporary GeoPackage, and return its path.

        Rows get numbers of their own: by a field `fid` they would be reordered, or clash.
        """
        path = QgsProcessingUtils.generateTempFilename(name)
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerOptions = "GPKG", ["FID=hydrogrid_row"]
        copy = source.materialize(QgsFeatureRequest())
        error, cause, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
            copy, path, self._context.transformContext(), options
        )
        if error != QgsVectorFileWriter.WriterError.NoError:
            raise Failure(f"{source.sourceName()} cannot be saved for hydrogrid: {cause}")
        return path

    def _source(self, option: Option) -> Any:
        source = self._as("Source", option)
        if source is None:
            raise Failure(self._algorithm.invalidSourceError(self._parameters, option.name))
        return source

    def _point(self, option: Option, value: Any) -> list[str]:
        unnamed = isinstance(value, str) and "[" not in value
        own = QgsCoordinateReferenceSystem() if unnamed else self._as("PointCrs", option)
        try:
            point = self._as("Point", option, self._point_crs(own))
        except QgsCsException:
            raise Failure(f"{option.label} {value} lies outside the raster's CRS.") from None
        return [f"{point.x()!r},{point.y()!r}"]

    def _points(self, option: Option, value: Any) -> list[str]:
        source = self._source(option)
        request = QgsFeatureRequest().setDestinationCrs(
            self._point_crs(source.sourceCrs()), self._context.transformContext()
        )
        shapes = [feature.geometry() for feature in source.getFeatures(request)]
        points = [f"{point.x()!r},{point.y()!r}" for shape in shapes for point in shape.vertices()]
        if not points:
            raise Failure(f"{source.sourceName()} has no points.")
        return points

    def _extent(self, option: Option, value: Any) -> list[str]:
        """Return a rectangle as XMIN,YMIN,XMAX,YMAX in the raster's CRS."""
        layer = self._main_raster()
        crs = QgsCoordinateReferenceSystem() if layer is None else layer.crs()
        if self.value("CRS"):
            crs = QgsCoordinateReferenceSystem(self.value("CRS"))
        unnamed = isinstance(value, str) and value.count(",") == 3 and "[" not in value
        box = self._as("Extent", option, QgsCoordinateReferenceSystem() if unnamed else crs)
        return [f"{box.xMinimum()!r},{box.yMinimum()!r},{box.xMaximum()!r},{box.yMaximum()!r}"]

    def _main_raster(self) -> QgsRasterLayer | None:
        """Return the layer whose grid the results take: the input, or one in its flow folder."""
        if self._layer is None and self.value("FOLDER"):
            return QgsRasterLayer(os.path.join(self.value("FOLDER"), "direction.tif"))
        return self._layer

    def _count_cells(self) -> int:
        layer, tiles = self._main_raster(), 1 + len(self.values.get("TILES", ()))
        return layer.width() * layer.height() * tiles if layer and layer.isValid() else 0

    def _point_crs(self, own: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
        """Return the CRS in which all points are passed on: the raster's, where QGIS knows it.

        QGIS then transforms them as it does the map, so a point lies where it was clicked.
        """
        for name in ("POINT_CRS", "CRS"):
            if self.value(name):
                return QgsCoordinateReferenceSystem(self.value(name))
        if self._layer is not None:
            return self._layer.crs()
        if own.isValid():
            self.values["POINT_CRS"] = [crs_text(own)]
        return own

    def _follow_layer(self) -> None:
        """Pass on the CRS and nodata set in the layer's properties, unless parameters give any."""
        if self._layer is None:
            return
        crs, provider = self._layer.crs(), self._layer.dataProvider()
        if crs.isValid() and crs != provider.crs() and self.values.get("CRS") == []:
            self.values["CRS"] = [crs_text(crs)]
        ranges = provider.userNoDataValues(int(self.value("BAND") or 1))
        if ranges and self.values.get("NODATA") == []:
            if len(ranges) > 1 or ranges[0].min() != ranges[0].max():
                raise Failure(
                    f"{self._layer.name()} has several additional nodata values. Give just one."
                )
            self.values["NODATA"] = [repr(ranges[0].min())]

    def _check_alternatives(self) -> None:
        """Refuse two parameters that stand for one input, or none where one is needed."""
        labels = {option.name: option.label for option in self._command.options}
        forms: dict[str, tuple[str, ...]] = {}
        for option in self._command.options:
            if option.flag != ARGUMENT and option.kind not in ("point", "points"):  # these add up
                forms[option.flag] = (*forms.get(option.flag, ()), option.name)
        optional = [names for names in forms.values() if names not in self._command.one_of]
        for names in (*self._command.one_of, *optional):
            count = sum(bool(self.values.get(name)) for name in names)
            if count > 1 or (count == 0 and names not in optional):
                choices = ", ".join(f"{labels[name]} [{name}]" for name in names)
                raise Failure(f"Give {'only ' if count else ''}one of these: {choices}.")


def _stored(layer: QgsVectorLayer) -> str:
    """Return a layer's file, with its name in it, if QGIS shows just what that stores."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path, name = parts.get("path") or "", parts.get("layerName")
    as_stored = layer.crs() == layer.dataProvider().crs() and not layer.isModified()
    whole = not layer.subsetString() and is_empty(parts.get("layerId"))
    if as_stored and whole and _is_vector_file(path):
        return path if is_empty(name) else f"{path}|layername={name}"
    return ""


def _plain(title: str) -> str:
    """Return a layer's name in letters, digits and underscores."""
    return re.sub(r"\W+", "_", title).strip("_")


def _is_vector_file(path: str) -> bool:
    return path.lower().rpartition(".")[2] in _VECTOR_FORMATS and os.path.isfile(path)
