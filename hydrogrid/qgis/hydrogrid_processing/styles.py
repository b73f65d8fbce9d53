"""How each kind of result is drawn when Processing loads it."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Callable, Sequence

from qgis.core import (
    QgsBilinearRasterResampler,
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsLineSymbol,
    QgsPalettedRasterRenderer,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor, QPainter

from . import versions
from .arguments import Arguments
from .commands import Output

_SAMPLED_CELLS = 4_000_000  # styling holds up the window, so a larger raster is only sampled
_LISTED_LABELS = 100
_ORDERS = 12

_LAND = ("#a5cc9b", "#cfe0ab", "#f3ecbf", "#e3c595", "#c9a58a", "#faf6f0")
_WATER = ("#00d5e9f4", "#28a9d3ea", "#c84599d6", "#ff1f6fb8", "#ff0a428c", "#ff061f52")
_RIVERS = ("#6db3e0", "#2478c0", "#0a3578")
_NEAR_TO_FAR = ("#fdf3b0", "#8fd08a", "#2b9a94", "#34598c", "#3b1a5a")
_LOW_TO_HIGH = ("#fbf7d9", "#9ad3b5", "#2f93bd", "#1d2f7c")
_COMPASS = ("E", "SE", "S", "SW", "W", "NW", "N", "NE")
DIRECTION_CODES = {
    "esri": (1, 2, 4, 8, 16, 32, 64, 128, 0),
    "whitebox": (2, 4, 8, 16, 32, 64, 128, 1, 0),
    "taudem": (1, 8, 7, 6, 5, 4, 3, 2),
    "grass": (8, 7, 6, 5, 4, 3, 2, 1, 0),
    "ldd": (6, 3, 2, 1, 4, 7, 8, 9, 5),
    "saga": (2, 3, 4, 5, 6, 7, 0, 1, -1),
}
"""Each encoding's codes in the order of `_COMPASS`, and then its code for where water leaves."""

_waiting: list[_Styler] = []
"""QGIS owns a post-processor, but forgets its Python half unless something refers to it."""


def apply_on_loading(
    outputs: Sequence[Output], paths: dict[str, str], given: Arguments, context: Any
) -> None:
    """Style those outputs that will be loaded, and stack later ones above earlier ones."""
    _waiting[:] = [styler for styler in _waiting if not sip.isdeleted(styler)]
    loaded: dict[int, str] = {}
    for rank, output in enumerate(outputs):
        path = paths.get(output.name)
        if path and output.style in STYLES and context.willLoadLayerOnCompletion(path):
            details = context.layerToLoadOnCompletionDetails(path)
            sorts_itself = hasattr(details, "layerSortKey")  # from QGIS 3.32
            if sorts_itself:
                details.layerSortKey = rank
            styler = _Styler(output, given, rank, None if sorts_itself else loaded)
            _waiting.append(styler)
            details.setPostProcessor(styler)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(
        self, output: Output, given: Arguments, rank: int, loaded: dict[int, str] | None
    ) -> None:
        super().__init__()
        self._output, self._given, self._rank, self._loaded = output, given, rank, loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        kind = "raster" if isinstance(layer, QgsRasterLayer) else "vector"
        if layer.isSpatial() and kind == self._output.kind:
            STYLES[self._output.style](layer, self._given)
            layer.triggerRepaint()
        if self._loaded is not None and context.project() is not None:
            above = [self._loaded[rank] for rank in sorted(self._loaded) if rank > self._rank]
            self._loaded[self._rank] = layer.id()
            if above:
                _move_below(context.project().layerTreeRoot(), layer.id(), above[0])


def _move_below(tree: Any, layer_id: str, other_id: str) -> None:
    node, other = tree.findLayer(layer_id), tree.findLayer(other_id)
    if node is not None and other is not None:
        group = other.parent()
        group.insertChildNode(group.children().index(other) + 1, node.clone())
        node.parent().removeChildNode(node)


def _gradient(colours: Sequence[Any]) -> QgsGradientColorRamp:
    last = len(colours) - 1
    stops = [QgsGradientStop(i / last, QColor(colours[i])) for i in range(1, last)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)


def _distinct(number: int) -> QColor:
    """Return a label's colour. Steps of the golden angle keep near numbers far apart in hue."""
    return QColor.fromHsvF((0.11 + number * 0.381966) % 1, 0.5, (0.95, 0.76, 0.86)[number % 3])


def _bearing(turns: float) -> QColor:
    """Return the colour of the direction that lies this many turns clockwise from east.

    It is lit from the north-west, so that directions read as relief, and is warm to the south-west
    and cool to the north-east.
    """
    angle = 2 * math.pi * (turns - 5 / 8)
    light, cool = 0.81 + 0.17 * math.cos(angle), 0.07 * math.sin(angle)
    return QColor.fromRgbF(light - cool * 0.9, light, min(light + cool * 1.1, 1))


def _range(layer: Any) -> tuple[float, float]:
    wanted = versions.MINIMUM | versions.MAXIMUM
    found = layer.dataProvider().bandStatistics(1, wanted, layer.extent(), _SAMPLED_CELLS)
    low, high = found.minimumValue, found.maximumValue
    return (low, high) if -1e300 < low <= high < 1e300 else (0.0, 1.0)


def _shade(layer: Any, stops: list[tuple], listed: bool, blend: Any = versions.LINEAR) -> None:
    """Colour a raster by `stops` of (value, colour, label). Its legend is `listed`, or a bar."""
    low, high = stops[0][0], max(value for value, _, _ in stops if value != math.inf)
    ramp = QgsColorRampShader(low, high, _gradient([stop[1] for stop in stops]), blend)
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*stop) for stop in stops])
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(not listed)
    if not listed:
        legend.setMinimumLabel(stops[0][2])
        legend.setMaximumLabel(stops[-1][2])
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def _palette(layer: Any, classes: list[tuple]) -> None:
    entries = [QgsPalettedRasterRenderer.Class(*entry) for entry in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _linear(colours: Sequence[str], unit: str, layer: Any, given: Arguments) -> None:
    low, high = _range(layer)
    step = ((high - low) or 1) / (len(colours) - 1)
    values = [low + i * step for i in range(len(colours))]
    stops = [(v, QColor(colours[i]), _number(v) + unit) for i, v in enumerate(values)]
    _shade(layer, stops, listed=False)


def _logarithm(layer: Any, unit: str, least: float = 0) -> None:
    """Colour by powers of ten. Hillsides are clear, so that the map below shows through."""
    low, high = _range(layer)
    low = max(low, least)
    top = math.ceil(math.log10(high)) if high > 0 else 1
    bottom = min(math.floor(math.log10(low)) if low > 0 else top - 6, top - 1)
    colours, stops = _gradient(_WATER), []
    for power in range(bottom, top + 1):
        label = _number(10.0**power) + (" cell" if (power, unit) == (0, " cells") else unit)
        stops.append((10.0**power, colours.color((power - bottom) / (top - bottom)), label))
    _shade(layer, stops, listed=True)
    layer.resampleFilter().setZoomedOutResampler(QgsBilinearRasterResampler())


def _accumulation(layer: Any, given: Arguments) -> None:
    unit = {"": " cells", "m2": " m²", "km2": " km²"}[given.value("UNITS")]
    _logarithm(layer, "" if given.value("WEIGHTS") else unit)


def _length(layer: Any, given: Arguments) -> None:
    unit = "" if given.value("WEIGHTS") else " m"  # weights make it a time, or any other sum
    if given.value("TOWARD") == "--upstream":
        _logarithm(layer, unit, least=_range(layer)[1] / 1000)
    else:
        _linear(_NEAR_TO_FAR if given.value("TO_STREAM") else _LOW_TO_HIGH, unit, layer, given)


def _water(layer: Any, given: Arguments) -> None:
    """Colour the first band by fixed classes, so that storms compare. Dry ground is clear."""
    limits = (0.1, 0.3, 0.5, 1, 2, math.inf)
    colours = ("#b3a6d8f0", "#d970b8e6", "#e63f95d4", "#f21f6fb8", "#ff0a428c", "#ff061f52")
    labels = [f"up to {limit} m" for limit in limits[:-1]] + [f"over {limits[-2]} m"]
    stops = [(limit, QColor(colours[i]), labels[i]) for i, limit in enumerate(limits)]
    _shade(layer, [(0, QColor(0, 0, 0, 0), "dry"), *stops], listed=True, blend=versions.DISCRETE)


def _cost(layer: Any, given: Arguments) -> None:
    _linear(_NEAR_TO_FAR, " s" if given.value("WALK") else "", layer, given)


def _corridor(layer: Any, given: Arguments) -> None:
    """Colour the cheapest route and classes of small detours. The rest is clear."""
    unit = " s" if given.value("WALK") else ""
    top = (_range(layer)[1] or 1) / 5
    rounds = [n * 10.0 ** (math.floor(math.log10(top)) - k) for k in (2, 1, 0) for n in (1, 2, 5)]
    limits = [limit for limit in rounds if limit <= top][-5:]
    colours = ("#f28c1d40", "#e6d1493f", "#d9f08f4f", "#bff9cf8b", "#99fcf0c5")
    stops = [(0.0, QColor("#2b0a1e"), "cheapest route")]
    for i, limit in enumerate(limits):
        stops.append((limit, QColor(colours[i]), f"up to {_number(limit)}{unit} more"))
    stops.append((math.inf, QColor(0, 0, 0, 0), f"over {_number(limits[-1])}{unit} more"))
    _shade(layer, stops, listed=True, blend=versions.DISCRETE)


def _hand(layer: Any, given: Arguments) -> None:
    """Colour by fixed classes, since the first few metres are what floods."""
    limits = (1, 2, 5, 10, 20, 50, math.inf)
    colours = ("#0b4a96", "#2f83c5", "#7bbbdf", "#c6e3e6", "#f6f3dc", "#ebdfbb", "#dbc7a0")
    labels = [f"up to {limit} m" for limit in limits[:-1]] + [f"over {limits[-2]} m"]
    stops = [(limit, QColor(colours[i]), labels[i]) for i, limit in enumerate(limits)]
    _shade(layer, stops, listed=True, blend=versions.DISCRETE)


def _compass(layer: Any, encoding: str, end: str) -> None:
    colours = [*(_bearing(k / 8) for k in range(8)), QColor("#202020")]
    labels = (*_COMPASS, end)
    codes = DIRECTION_CODES[encoding]
    _palette(layer, [(code, colours[k], f"{labels[k]} ({code})") for k, code in enumerate(codes)])


def _direction(layer: Any, given: Arguments) -> None:
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)  # shades what lies below
    if given.value("METHOD") != "dinf":
        _compass(layer, given.value("ENCODING") or "esri", "leaves")
        return
    stops = [(k * math.pi / 4, _bearing(-k / 8), _COMPASS[-k]) for k in range(9)]
    _shade(layer, [(-1, QColor("#202020"), "leaves"), *stops], listed=True)


def _labels(layer: Any, given: Arguments) -> None:
    """Give each label a class if they are few. Otherwise the hue turns quickly with the label."""
    low, high = map(int, _range(layer))
    if high <= _LISTED_LABELS and layer.width() * layer.height() <= _SAMPLED_CELLS and low >= 0:
        _palette(layer, [(n, _distinct(n), str(n)) for n in range(low or 1, high + 1)])
        return
    values = sorted({low + (high + 1 - low) * i // 1000 for i in range(1001)})
    stops = [(value, _distinct(i), f"{value:,}") for i, value in enumerate(values)]
    _shade(layer, stops, listed=False)


def _river_colour(order: int, highest: int) -> QColor:
    return _gradient(_RIVERS).color(min(order / highest, 1))


def _order(layer: Any, given: Arguments) -> None:
    highest = max(int(_range(layer)[1]), 1)
    sampled = layer.width() * layer.height() > _SAMPLED_CELLS  # it may have missed the main river
    orders = range(1, (max(highest + 2, _ORDERS) if sampled else highest) + 1)
    _palette(layer, [(n, _river_colour(n, highest), f"Order {n}") for n in orders])


def _streams(layer: Any, given: Arguments) -> None:
    orders = sorted(layer.uniqueValues(layer.fields().lookupField("strahler")))
    categories = []
    for order in orders:
        width = 0.2 + 0.9 * ((order - 1) / max(orders[-1] - 1, 3)) ** 1.3
        symbol = _line(_river_colour(order, orders[-1]).name(), width)
        categories.append(QgsRendererCategory(order, symbol, f"Order {order}"))
    renderer = QgsCategorizedSymbolRenderer("strahler", categories)
    renderer.setOrderBy(QgsFeatureRequest.OrderBy([QgsFeatureRequest.OrderByClause("strahler")]))
    renderer.setOrderByEnabled(True)
    layer.setRenderer(renderer)


def _line(colour: str, width: float) -> QgsLineSymbol:
    return QgsLineSymbol.createSimple(
        {"color": colour, "width": f"{width:.2f}", "capstyle": "round", "joinstyle": "round"}
    )


def _fill(colour: QColor, alpha: int, outline: str, width: float) -> QgsFillSymbol:
    inside = f"{colour.red()},{colour.green()},{colour.blue()},{alpha}"
    return QgsFillSymbol.createSimple(
        {"color": inside, "outline_color": outline, "outline_width": str(width)}
    )


def _areas(layer: Any, given: Arguments) -> None:
    """Draw polygons see-through, with a colour for each if the legend can list them."""
    if layer.featureCount() > _LISTED_LABELS:
        layer.setRenderer(QgsSingleSymbolRenderer(_fill(_distinct(0), 50, "#5b3a29", 0.25)))
        return
    number = "outlet" if "outlet" in layer.fields().names() else "id"  # outlets may have an id
    categories = [
        QgsRendererCategory(n, _fill(_distinct(i), 80, "#5b3a29", 0.5), str(n))
        for i, n in enumerate(sorted(layer.uniqueValues(layer.fields().lookupField(number))))
    ]
    renderer = QgsCategorizedSymbolRenderer(number, categories)
    largest_first = QgsFeatureRequest.OrderByClause("area($geometry)", False)  # they may nest
    renderer.setOrderBy(QgsFeatureRequest.OrderBy([largest_first]))
    renderer.setOrderByEnabled(True)
    layer.setRenderer(renderer)


def _lakes(layer: Any, given: Arguments) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(QColor("#7fbfe8"), 220, "#1f6fb8", 0.2)))


def _wet_areas(layer: Any, given: Arguments) -> None:
    """Draw water see-through, so that it is darker where the ponds of several storms overlap."""
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(QColor("#2f83c5"), 110, "#0b4a96", 0.15)))


def _flow_paths(layer: Any, given: Arguments) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(_line("#6a1b9a", 0.6)))


def _paths(layer: Any, given: Arguments) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(_line("#d7191c", 0.8)))


STYLES: dict[str, Callable[[Any, Arguments], None]] = {
    "elevation": partial(_linear, _LAND, ""),
    "depth": partial(_linear, ("#cfe6f5", "#4a9bd1", "#08306b"), " m"),
    "water": _water,
    "upstream": partial(_linear, _LOW_TO_HIGH, ""),
    "length": _length,
    "slope": partial(_linear, ("#fffbe6", "#fbc96b", "#e3622b", "#7a1420"), "°"),
    "wetness": partial(_linear, ("#b08650", "#f3eed6", "#6db8cf", "#1f66ad", "#0a2a66"), ""),
    "cost": _cost,
    "corridor": _corridor,
    "index": partial(_linear, _NEAR_TO_FAR, ""),
    "accumulation": _accumulation,
    "hand": _hand,
    "direction": _direction,
    "backlink": lambda layer, given: _compass(layer, "esri", "source"),
    "labels": _labels,
    "order": _order,
    "streams": _streams,
    "areas": _areas,
    "lakes": _lakes,
    "wet areas": _wet_areas,
    "paths": _paths,
    "flow paths": _flow_paths,
}
