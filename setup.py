"""The pip build. It runs CMakeLists.txt against the ROS wheels and packs what that installs."""

import os
import shutil
import subprocess
import sys
import sysconfig
import xml.etree.ElementTree as ElementTree
from importlib.util import find_spec
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_py import build_py

SOURCE = Path(__file__).parent
ROS_WHEELS = [
    "ros-rclpy[fastrtps]==9.1.2",
    "ros-action-msgs==2.3.0",
    "ros-rosgraph-msgs==2.3.0",
    "ros-std-srvs==5.5.1",
    *(
        f"ros-{name}-msgs==5.5.1"
        for name in ("diagnostic", "geometry", "nav", "sensor", "std", "visualization")
    ),
]
GENERATED = ("msg/*.py", "srv/*.py", "action/*.py", "*.so")
PREFIX_FILES = ("lib/*.so", "lib/bolo_ros/*", "share/ament_index/**/*", "share/bolo_ros/**/*")


def build_with_cmake(build: Path, prefix: Path) -> None:
    """Generate the messages, and install the package into `prefix` as colcon would."""
    # Under pip's build isolation the ROS wheels are not in sys.prefix, so ask where they are.
    spec = find_spec("rosidl_adapter")
    assert spec and spec.origin, "the build requirements in pyproject.toml are not installed"
    site = Path(spec.origin).parents[1]
    ros = str(site.parents[2])
    libraries = [f"{ros}/lib", *map(str, site.glob("ros_*.libs"))]
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": ros,
        "CMAKE_PREFIX_PATH": ros,
        "LD_LIBRARY_PATH": os.pathsep.join(libraries),
    }
    cache = build / "CMakeCache.txt"
    if cache.exists() and f"={ros}/" not in cache.read_text():
        shutil.rmtree(build)
    shutil.rmtree(prefix, ignore_errors=True)
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_MESSAGE": "NEVER",
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", SOURCE, "-B", build, "-Wno-dev", *(f"-D{k}={v}" for k, v in options.items())],
        ["--build", build, "--parallel", str(os.cpu_count() or 1)],
        ["--install", build, "--strip"],
    ):
        if subprocess.run(["cmake", *arguments], env=environment).returncode:
            sys.exit("bolo_ros: CMake failed. It needs a C++ compiler, make and Python's headers.")


class BuildWithMessages(build_py):
    """Adds the generated Python to the package, and libraries and resources to the prefix."""

    def run(self) -> None:
        """Build. An editable install gets the generated Python in the source folder."""
        shutil.rmtree(Path(self.build_lib, "bolo_ros"), ignore_errors=True)
        super().run()
        work = SOURCE.resolve() / "build" / f"cmake-{sysconfig.get_config_var('SOABI')}"
        prefix = work / "prefix"
        build_with_cmake(work / "build", prefix)
        generated = prefix / "python" / "bolo_ros"
        package = (SOURCE if self.editable_mode else Path(self.build_lib)) / "bolo_ros"
        for path in (path for pattern in GENERATED for path in generated.glob(pattern)):
            target = package / path.relative_to(generated)
            target.parent.mkdir(exist_ok=True)
            target.unlink(missing_ok=True)
            shutil.copy(path, target)
        self.distribution.data_files[:] = [
            (str(path.parent.relative_to(prefix)), [os.path.relpath(path)])
            for pattern in PREFIX_FILES
            for path in prefix.glob(pattern)
            if path.is_file() and path.parent.name not in ("cmake", "environment")
        ]


class PlatformDistribution(Distribution):
    """The generated type support is compiled, so a wheel fits one platform and one Python."""

    def has_ext_modules(self) -> bool:
        """Tell setuptools so."""
        return True

    def has_data(self) -> bool:
        """An editable install asks this before it puts the libraries into the prefix."""
        return True


requirements = (SOURCE / "requirements.txt").read_text().splitlines()
setup(
    version=ElementTree.parse(SOURCE / "package.xml").findtext("version"),
    install_requires=[*(line for line in requirements if not line.startswith("#")), *ROS_WHEELS],
    packages=find_packages(include=["bolo_ros*"], exclude=["*.msg", "*.srv", "*.action"]),
    package_data={"": ["*.html", "*.css", "*.js", "*.xml", "*.yaml", "*.json", "py.typed"]},
    data_files=[("share/ament_index/resource_index/packages", ["resource/bolo_ros"])],
    cmdclass={"build_py": BuildWithMessages},
    distclass=PlatformDistribution,
)
