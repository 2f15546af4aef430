"""Installs the library and the `mtkf` command with pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")

setup(
    name=MANIFEST.findtext("name"),
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=[*find_packages(include=["mtkf_core*", "mtkf_ros*"]), "mtkf_ros.definitions"],
    # Bags are read and written without ROS 2, from the same message files that colcon builds.
    package_dir={"mtkf_ros.definitions": "msg"},
    package_data={"": ["*.css", "*.html", "*.js", "*.msg", "py.typed"]},
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numba>=0.59",
        "numpy>=1.21",
        "orjson>=3.6",
        "pillow",
        "pyyaml>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "tqdm>=4.57",
        "transforms3d>=0.4.2",
    ],
    entry_points={"console_scripts": ["mtkf = mtkf_ros.cli:main"]},
)
