import json
import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest

from hydrogrid.qgis.installer import install_plugin

collect_ignore = ["inside.py"]
PATIENCE = 600  # seconds, against a hang; the first run compiles every kernel


class Qgis:
    """A headless QGIS with the plugin installed. Its attributes are the functions of inside.py."""

    def __init__(self, python, home):
        self.profile = home / "profiles" / "default"
        (self.plugin,) = install_plugin(self.profile)
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
        self.environment |= {"QT_QPA_PLATFORM": "offscreen", "LC_ALL": "C.UTF-8"}
        # QGIS's programs take the first python3 on the PATH for their own.
        self.environment["PATH"] = os.pathsep.join([os.path.dirname(python), os.environ["PATH"]])
        for name in ("QGIS_CUSTOM_CONFIG_PATH", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "TMPDIR"):
            self.environment[name] = str(home)
        self.process = subprocess.Popen(
            [python, Path(__file__).with_name("inside.py"), self.profile],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.environment,
            text=True,
        )

    def __getattr__(self, function):
        def call(*arguments):
            request = json.dumps([function, arguments], default=str)
            print(request, file=self.process.stdin, flush=True)
            if not select.select([self.process.stdout], [], [], PATIENCE)[0]:
                self.process.kill()
            answer = json.loads(self.process.stdout.readline() or '{"fault": "QGIS has ended"}')
            assert "fault" not in answer, answer["fault"]
            return answer["value"]

        return call


def python_of_qgis():
    for python in filter(None, (os.environ.get("HYDROGRID_QGIS_PYTHON"), "/usr/bin/python3")):
        probe = [python, "-E", "-c", "import qgis.core"]
        if shutil.which(python) and subprocess.run(probe, capture_output=True).returncode == 0:
            return python
    if "HYDROGRID_QGIS_PYTHON" in os.environ:
        pytest.fail("HYDROGRID_QGIS_PYTHON cannot import qgis")
    pytest.skip("QGIS is not installed")


@pytest.fixture(scope="session")
def running_qgis(tmp_path_factory):
    qgis = Qgis(python_of_qgis(), tmp_path_factory.mktemp("qgis"))
    with qgis.process:
        yield qgis


@pytest.fixture
def qgis(running_qgis):
    yield running_qgis
    running_qgis.layers()
