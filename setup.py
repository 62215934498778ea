"""The build by pip, on the ROS 2 wheels. colcon reads package.xml and never runs this."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Versions of rclpy, the common messages, ament_cmake, the generators and the middleware.
PINS = {
    "jazzy": ("7.1.6", "5.3.6", "2.5.4", "1.6.0", "8.4.3"),
    "kilted": ("9.1.2", "5.5.1", "2.7.3", "1.7.1", "9.3.3"),
}
DISTRO = os.environ.get("CORD_ROS_DISTRO", "jazzy")
if DISTRO not in PINS:
    sys.exit(f"CORD_ROS_DISTRO must be one of {', '.join(PINS)}, not {DISTRO!r}")
RCLPY, MESSAGES, AMENT, GENERATORS, MIDDLEWARE = PINS[DISTRO]


def wheels(names, version=None):
    return [f"ros-{DISTRO}-{name}" + (f"=={version}" if version else "") for name in names.split()]


BUILD = [
    *("cmake>=3.20", "ninja", "numpy", "catkin_pkg"),
    *wheels("ament-cmake ament-cmake-include-directories", AMENT),
    *wheels("ament-cmake-gmock ament-cmake-gtest ament-cmake-pytest", AMENT),
    *wheels("ament-package ament-cmake-ros rosidl-core-generators"),
    *wheels("python-cmake-module" if DISTRO == "jazzy" else "ament-cmake-ros-core"),
    *wheels("rosidl-default-generators", GENERATORS),
    *wheels("rmw-fastrtps-cpp", MIDDLEWARE),
    *wheels("geometry-msgs", MESSAGES),
]
RUN = [
    *("numpy>=1.21", "scipy>=1.8", "PyYAML"),
    *("matplotlib>=3.5", "plotly>=5", "pyproj>=3.3", "rosbags>=0.11"),
    *wheels("rclpy[fastrtps]", RCLPY),
    *wheels("diagnostic-msgs geometry-msgs nav-msgs sensor-msgs", MESSAGES),
    *wheels("std-srvs visualization-msgs", MESSAGES),
]


class BuildMessages(build_ext):
    """Runs the CMake build that colcon would, and ships what it installs as data files."""

    def run(self):
        stage = Path(self.build_temp).resolve() / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        with ThreadPoolExecutor() as pool:
            list(pool.map(self.cmake, (".", "cmake/tf2_msgs"), (stage, stage)))
        generated = stage / "lib/python{}.{}/site-packages".format(*sys.version_info)
        shutil.copytree(stage / "python/tf2_msgs", generated / "tf2_msgs")
        for part in ("cord_ros/msg", "cord_ros/srv"):
            shutil.copytree(stage / "python" / part, generated / part)
        for library in stage.glob("python/cord_ros/*.so"):
            shutil.copy(library, generated / "cord_ros")
        (stage / "share/ament_index/resource_index/packages/cord_ros").unlink()  # in data_files
        self.distribution.data_files += [
            (str(file.parent.relative_to(stage)), [os.path.relpath(file)])
            for folder in ("include", "lib", "share")
            for file in sorted((stage / folder).rglob("*"))
            if file.is_file() and file.suffix not in (".c", ".pyc")
        ]
        if self.editable_mode:  # setuptools leaves data files out of editable wheels
            self.run_command("install_data")

    def cmake(self, source, stage):
        # In an isolated build, the ROS wheels are not under sys.prefix.
        prefix = str(Path(find_spec("rosidl_adapter").origin).parents[4])
        environment = dict(os.environ, AMENT_PREFIX_PATH=prefix, CMAKE_PREFIX_PATH=prefix)
        options = [
            *("-GNinja", "-Wno-dev", "-DCMAKE_BUILD_TYPE=Release", "-DBUILD_TESTING=OFF"),
            *("-DCMAKE_UNITY_BUILD=ON", "-DCMAKE_UNITY_BUILD_BATCH_SIZE=0"),
            f"-DCMAKE_INSTALL_PREFIX={stage}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DPYTHON_INSTALL_DIR=python",
        ]
        with tempfile.TemporaryDirectory() as build:  # a kept cache would name a deleted prefix
            subprocess.check_call(["cmake", "-S", source, "-B", build, *options], env=environment)
            subprocess.check_call(["cmake", "--build", build, "-t", "install"], env=environment)

    def get_outputs(self):
        return []

    def get_output_mapping(self):
        return {}


setup(
    package_dir={"": "."},
    packages=find_packages(include=["cord_ros*"]),
    data_files=[("share/ament_index/resource_index/packages", ["resource/cord_ros"])],
    ext_modules=[Extension("cord_ros.msg", [])],  # makes the wheel a platform wheel
    cmdclass={"build_ext": BuildMessages},
    setup_requires=BUILD,
    install_requires=RUN,
)
