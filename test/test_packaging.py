"""What the package declares, against what it imports and what the lock holds."""

import ast
import json
import re
import sys
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.logs.output import write_summary

ROOT = Path(__file__).resolve().parents[1]
#: By the name that is imported: its name on PyPI, and its rosdep key if it has one.
LIBRARIES = {
    "casadi": ("casadi", "casadi-pip"),
    "rosbags": ("rosbags", "python3-rosbags-pip"),
    "threadpoolctl": ("threadpoolctl", None),
    "typing_extensions": ("typing-extensions", "python3-typing-extensions"),
    "yaml": ("pyyaml", "python3-yaml"),
    **{
        name: (name, f"python3-{name}")
        for name in ("matplotlib", "numpy", "pydantic", "pyproj", "rich", "scipy", "typer")
    },
    "shapely": ("shapely", "python3-shapely"),
}
#: What comes with rosbags, with Python 3.14, or with an extra.
INDIRECT = {
    "backports",
    "compression",
    "lz4",
    "dask",
    "distributed",
    "jsbsim",
    "pymavlink",
    "pyulog",
}


def requirements(name):
    lines = (ROOT / name).read_text().splitlines()
    return [Requirement(line) for line in lines if line and not line.startswith("#")]


def imported():
    for path in (*ROOT.glob("bolo_ros/**/*.py"), *ROOT.glob("launch/*.py")):
        if path.parent.name not in ("msg", "srv", "action"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import):
                    yield from (each.name.split(".")[0] for each in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module.split(".")[0]


def test_all_that_is_imported_is_declared_to_rosdep_and_to_pip():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {each.text for each in manifest if each.tag in ("depend", "exec_depend")}
    outside = set(imported()) - set(sys.stdlib_module_names) - INDIRECT - {"bolo_ros"}
    assert outside - set(LIBRARIES) <= keys
    assert {key for _, key in LIBRARIES.values() if key} <= keys
    required = {each.name for each in requirements("requirements.txt")}
    assert required == {name for name, _ in LIBRARIES.values()}


def test_the_manifest_the_command_and_the_results_share_one_version(tmp_path):
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert CliRunner().invoke(app, ["--version"]).output == f"bolo {version}\n"
    write_summary(tmp_path, {})
    assert json.loads((tmp_path / "summary.json").read_text()) == {"version": version}


def test_the_lock_has_names_and_versions_and_nothing_of_a_machine():
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        assert re.fullmatch(r"(#[\w :]*|[\w-]+==[\w.]+( ; [\w '<>=!.*()]+)?)", line), line


@pytest.mark.parametrize("python", ["3.10", "3.11", "3.12", "3.13"])
def test_the_lock_has_one_version_in_each_range(python):
    environment = {"python_version": python, "python_full_version": f"{python}.0"}
    locked = [
        (each.name, next(iter(each.specifier)).version)
        for each in requirements("requirements.lock")
        if not each.marker or each.marker.evaluate(environment)
    ]
    assert len(dict(locked)) == len(locked)
    for wanted in requirements("requirements.txt"):
        assert "==" not in str(wanted)
        assert dict(locked)[canonicalize_name(wanted.name)] in wanted.specifier, "run `make lock`"
