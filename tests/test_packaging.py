"""What a user installs, used from outside the checkout."""

import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support.data import ROOT
from tests.support.service import Service


def test_the_wheel_serves_bits_and_pages_beside_a_users_own_app_package(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        top_level = {name.partition("/")[0] for name in archive.namelist()}
    assert {name for name in top_level if "dist-info" not in name} == {
        "bellbeacon", "bellbeacon_app", "bellbeacon_engine", "bellbeacon_hw",
    }  # fmt: skip

    folder = tmp_path / "elsewhere"
    (folder / "app").mkdir(parents=True)
    (folder / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    environment = {"PYTHONPATH": str(tmp_path / "site")}
    where = [sys.executable, "-P", "-c", "import bellbeacon_app as a; print(a.__file__)"]
    assert str(tmp_path / "site") in subprocess.check_output(where, env=environment, text=True)
    with Service(folder, environment=environment) as service:
        assert len(service.request()["randomness"]) == 128
        assert "NOT certified" in service.http.get("/").text
