"""Runs in QGIS's Python, and calls the functions below for the tests: a line of JSON each way."""

import json
import os
import sys
import traceback
from pathlib import Path
from unittest.mock import Mock, patch

from qgis import core, utils
from qgis.PyQt.QtCore import QEventLoop, QTimer

PLUGIN = "hydrogrid_processing"


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.seen = {"percents": [], "phases": [], "warnings": [], "commands": [], "infos": []}
        self.progressChanged.connect(self.seen["percents"].append)

    def setProgressText(self, text):
        self.seen["phases"].append(text)

    def pushInfo(self, text):
        self.seen["infos"].append(text)

    def pushWarning(self, text):
        self.seen["warnings"].append(text)

    def pushCommandInfo(self, text):
        self.seen["commands"].append(text)


def run(algorithm, parameters, load=False):
    log = Log()
    call = processing.runAndLoadResults if load else processing.run
    try:
        return {"results": call(algorithm, parameters, feedback=log), **log.seen}
    except core.QgsProcessingException as error:
        return {"error": str(error), **log.seen}


def run_styled(algorithm, parameters):
    """Load each layer that is named, as the dialog does, and fail on a fault in its styling."""
    from processing.gui.Postprocessing import handleAlgorithmResults

    instance, given = registry.algorithmById(algorithm), dict(parameters)
    for output in instance.destinationParameterDefinitions():
        if output.name() in given and output.type() in ("rasterDestination", "vectorDestination"):
            given[output.name()] = core.QgsProcessingOutputLayerDefinition(
                given[output.name()], project
            )
    log, context = Log(), core.QgsProcessingContext()
    context.setProject(project)
    try:
        results = processing.run(algorithm, given, context=context, feedback=log, onFinish=Mock())
    except core.QgsProcessingException as error:
        return {"error": str(error)}
    with patch("sys.excepthook") as faults:
        assert handleAlgorithmResults(instance, context, core.QgsProcessingFeedback())
    assert not faults.called, faults.call_args
    return {"results": results, **log.seen}


def values_of(kind, value):
    """Return what a parameter of that kind passes on, or why it refuses the value."""
    commands, algorithm = (sys.modules[f"{PLUGIN}.{name}"] for name in ("commands", "algorithm"))
    option = commands.Option("X", "--x", kind, "X")
    instance = algorithm.Algorithm(commands.Command("x", "", "", "", (option,))).create()
    try:
        return algorithm.Arguments(instance, {"X": value}, core.QgsProcessingContext()).values["X"]
    except algorithm.Failure as failure:
        return str(failure)


def direction_codes():
    return sys.modules[f"{PLUGIN}.styles"].DIRECTION_CODES


def opacities(path, style):
    """Draw a raster of one row in a style, and return each cell's alpha."""
    layer = core.QgsRasterLayer(path)
    sys.modules[f"{PLUGIN}.styles"].STYLES[style](layer, None)
    block = layer.renderer().block(1, layer.extent(), layer.width(), 1)
    return [block.color(0, col) >> 24 for col in range(layer.width())]


def describe(layer):
    renderer = layer.renderer()
    if renderer is None:
        return {"name": layer.name(), "renderer": None}
    if isinstance(layer, core.QgsRasterLayer):
        legend = [label for label, _ in renderer.legendSymbologyItems()]
        return {"name": layer.name(), "renderer": renderer.type(), "legend": legend}
    items = renderer.legendSymbolItems()
    widths = [item.symbol().width() for item in items if hasattr(item.symbol(), "width")]
    legend = [item.label() for item in items]
    return {"name": layer.name(), "renderer": renderer.type(), "legend": legend, "widths": widths}


def layers():
    """Those of the project from the top down. It is then emptied."""
    described = [describe(node.layer()) for node in project.layerTreeRoot().findLayers()]
    project.clear()
    return described


def shown():
    """How many features, or which greatest value, QGIS sees in each layer of the project."""
    return [
        layer.dataProvider().bandStatistics(1).maximumValue
        if isinstance(layer, core.QgsRasterLayer)
        else len(list(layer.getFeatures()))
        for layer in project.mapLayers().values()
    ]


def sources():
    return [layer.source() for layer in project.mapLayers().values()]


def add_raster(path, crs, nodata, name="heights"):
    layer = core.QgsRasterLayer(path, name)
    layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(nodata, nodata)])
    return project.addMapLayer(layer).id()


def add_points(crs, points):
    layer = core.QgsVectorLayer(f"Point?crs={crs}&field=name:string", "gauges", "memory")
    for name, (x, y) in points.items():
        feature = core.QgsFeature(layer.fields())
        feature.setAttributes([name])
        feature.setGeometry(core.QgsGeometry.fromPointXY(core.QgsPointXY(x, y)))
        layer.dataProvider().addFeatures([feature])
    return project.addMapLayer(layer).id()


def add_file(path, subset="", new_point=None):
    layer = project.addMapLayer(core.QgsVectorLayer(path, "features"))
    layer.setSubsetString(subset)
    if new_point:
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(f"POINT ({new_point.replace(',', ' ')})"))
        layer.startEditing()
        layer.addFeature(feature)
    return layer.id()


def run_on_selection(algorithm, parameters, name, expression):
    project.mapLayer(parameters[name]).selectByExpression(expression)
    selection = core.QgsProcessingFeatureSourceDefinition(parameters[name], True)
    return run(algorithm, {**parameters, name: selection})


def children():
    tasks = Path("/proc/self/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


def cancel(algorithm, parameters, in_background):
    """Cancel at the first progress, from the event loop as a button does. The toolbox runs an
    algorithm in the background; batch mode does not."""
    log, context, running = core.QgsProcessingFeedback(), core.QgsProcessingContext(), []

    def look():
        if log.progress() > 0 and not log.isCanceled():
            running.extend(children())
            log.cancel()

    timer = QTimer(timeout=look)
    timer.start(5)
    instance = registry.createAlgorithmById(algorithm)
    if in_background:
        task, loop = (
            core.QgsProcessingAlgRunnerTask(instance, parameters, context, log),
            QEventLoop(),
        )
        task.executed.connect(loop.quit)
        application.taskManager().addTask(task)
        loop.exec()
    else:
        instance.run(parameters, context, log)
    timer.stop()
    return {"running": running, "left": children()}


def run_model(path, dem, output):
    """Flow, then streams from its folder: built as the modeller does, saved, and read again."""
    Source = core.QgsProcessingModelChildParameterSource
    model = core.QgsProcessingModelAlgorithm("rivers")
    model.addModelParameter(
        core.QgsProcessingParameterRasterLayer("dem"), core.QgsProcessingModelParameter("dem")
    )
    flow = core.QgsProcessingModelChildAlgorithm("hydrogrid:flow")
    flow.setChildId("flow")
    flow.addParameterSources("DEM", [Source.fromModelParameter("dem")])
    streams = core.QgsProcessingModelChildAlgorithm("hydrogrid:streams")
    streams.setChildId("streams")
    streams.addParameterSources("FOLDER", [Source.fromChildOutput("flow", "FOLDER")])
    streams.addParameterSources("THRESHOLD", [Source.fromExpression("20 + 30")])
    result = core.QgsProcessingModelOutput("rivers")
    result.setChildId("streams")
    result.setChildOutputName("VECTOR")
    streams.setModelOutputs({"rivers": result})
    model.addChildAlgorithm(flow)
    model.addChildAlgorithm(streams)
    model.toFile(path)
    model = core.QgsProcessingModelAlgorithm()
    model.fromFile(path)
    (destination,) = model.destinationParameterDefinitions()
    return run(model, {"dem": dem, destination.name(): output}, load=True)


def run_batch(algorithm, rows):
    """Fill in the rows of the real batch dialog, and press Run."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialog = BatchAlgorithmDialog(registry.createAlgorithmById(algorithm))
    panel, context = dialog.mainWidget(), core.QgsProcessingContext()
    while panel.batchRowCount() < len(rows):
        panel.addRow()
    for number, row in enumerate(rows):
        for name, value in row.items():
            column = panel.parameter_to_column[name]
            if dialog.algorithm().parameterDefinition(name).isDestination():
                panel.tblParameters.cellWidget(number + 1, column).setValue(value)
            else:
                panel.wrappers[number][column].setParameterValue(value, context)
    dialog.runAlgorithm()


def run_dialog(algorithm):
    """With what the real dialog passes if the user touches nothing."""
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    dialog = AlgorithmDialog(registry.createAlgorithmById(algorithm))
    return run(algorithm, dialog.createProcessingParameters())


def labels(algorithm):
    """Those of the dialog that the toolbox opens, by parameter."""
    dialog = processing.createAlgorithmDialog(algorithm)
    return {
        name: wrapper.wrappedLabel().text()
        for name, wrapper in dialog.mainWidget().wrappers.items()
        if wrapper.wrappedLabel()
    }


def modeller_labels(algorithm):
    """Those of the modeller's dialog, by parameter, with the plugin started as in QGIS's window."""
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    utils.plugins[PLUGIN].initGui()
    model = core.QgsProcessingModelAlgorithm()
    with patch("processing.modeler.ModelerParametersDialog.iface", None):
        dialog = ModelerParametersDialog(registry.createAlgorithmById(algorithm), model)
    dialog.show()
    found = {name: of.createLabel().text() for name, of in dialog.widget.widget.wrappers.items()}
    assert dialog.createAlgorithm().algorithmId() == algorithm
    dialog.close()
    reload_plugin()
    return found


def run_offered(wheels, profile, parameters, button):
    """Run `info` as if the plugin had come as an archive, and press a button of each offer.

    Returns how many offers were made, and the answer.
    """
    offer, pressed = sys.modules[f"{PLUGIN}.offer"], []
    own = sys.modules[f"{PLUGIN}.environment"].Environment(profile)

    def press():
        dialog = application.activeModalWidget()
        if dialog is not None and dialog not in pressed:
            pressed.append(dialog)
            getattr(dialog, button).click()

    timer = QTimer(timeout=press)
    timer.start(5)
    with (
        patch(f"{PLUGIN}.environment.WHEELS", Path(wheels)),
        patch(f"{PLUGIN}.programs.RECORD", Path(profile, "none")),
        patch(f"{PLUGIN}.running_qgis.Environment", lambda profile: own),
        patch(f"{PLUGIN}.algorithm.Algorithm.offer", offer.Offer(utils.iface)),
    ):
        answer = run("hydrogrid:info", parameters)
    timer.stop()
    return len(pressed), answer


def run_script(path, parameters):
    from processing.script.ScriptUtils import loadAlgorithm

    return run(loadAlgorithm("example", path).create(), parameters)


def set_large(cells):
    """Say from how many cells a raster is large, and return what it was."""
    module = sys.modules[f"{PLUGIN}.algorithm"]
    before, module.LARGE_CELLS = module.LARGE_CELLS, cells
    return before


def set_path(path):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("HYDROGRID_PATH", path)


def set_variables(variables):
    """None removes one. Returns what they were."""
    before = {name: os.environ.pop(name, None) for name in variables}
    os.environ.update({name: value for name, value in variables.items() if value is not None})
    return before


def helps():
    return {a.id(): a.shortHelpString() for a in registry.providerById("hydrogrid").algorithms()}


def reload_plugin():
    utils.unloadPlugin(PLUGIN)
    gone = registry.providerById("hydrogrid") is None
    return [gone, utils.loadPlugin(PLUGIN) and utils.startProcessingPlugin(PLUGIN)]


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    application = core.QgsApplication([], True, sys.argv[1])
    application.initQgis()
    project, registry = core.QgsProject.instance(), application.processingRegistry()
    utils.plugin_paths = [f"{application.pkgDataPath()}/python/plugins"]
    utils.plugin_paths.append(f"{sys.argv[1]}/python/plugins")
    sys.path += utils.plugin_paths
    sys.excepthook = sys.__excepthook__  # QGIS's own opens a window, and waits

    from qgis.gui import QgsMapCanvas

    canvas = QgsMapCanvas()
    utils.iface = Mock(mapCanvas=lambda: canvas, mainWindow=lambda: None, activeLayer=lambda: None)
    utils.iface.browserModel = lambda: None

    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    utils.updateAvailablePlugins()
    assert utils.loadPlugin(PLUGIN) and utils.startProcessingPlugin(PLUGIN)
    for line in sys.stdin:
        function, arguments = json.loads(line)
        try:
            answer = {"value": globals()[function](*arguments)}
        except Exception:
            answer = {"fault": traceback.format_exc()}
        print(json.dumps(answer, default=str), file=answers, flush=True)
    os._exit(0)
