"""What an installation gets, which tests that run in the checkout would never miss."""

import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from hatchling.builders.wheel import WheelBuilder

import ecgtorch

ROOT = Path(__file__).parents[1]
SCRIPT = """
import ecgtorch.models.pipeline.config as config
print(config.find_config("simulated"))
"""


def files_under(folder):
    files = (file for file in (ROOT / folder).rglob("*") if file.is_file())
    return {
        file.relative_to(ROOT).as_posix()
        for file in files
        if file.suffix != ".pyc" and not file.name.startswith(".")
    }


def test_the_wheel_holds_the_code_weights_templates_and_configs(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
        archive.extractall(tmp_path)
    assert packed == files_under("ecgtorch") | {f"ecgtorch/{name}" for name in files_under("configs")}

    found = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, text=True)
    assert Path(found.strip()).is_relative_to(tmp_path.resolve())


def test_the_kotlin_library_and_the_changelog_have_the_package_version():
    assert ElementTree.parse(ROOT / "android" / "pom.xml").findtext("{*}version") == ecgtorch.__version__
    assert f"\n## {ecgtorch.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
