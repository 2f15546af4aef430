"""Each way of installing gives every file, and an `mtkf` that works far from the checkout."""

import ast
import csv
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = "mtkf_core", "mtkf_ros"
# The dependencies are those of this environment, so that no test needs a network.
OFFLINE = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"
ROS_MODULES = {"ament_index_python", "diagnostic_msgs", "rcl_interfaces", "rclpy", "std_srvs"}


def run(*command, cwd, library=None):
    """Run a command that finds the package in `library` or nowhere."""
    inherited = filter(None, os.environ.get("PYTHONPATH", "").split(":"))
    path = [library, *(entry for entry in inherited if not Path(entry, "mtkf_ros").exists())]
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env={**os.environ, "MTKF_NUMBA": "0", "PYTHONPATH": ":".join(map(str, filter(None, path)))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(command, *arguments, cwd):
    run(sys.executable, "-m", "pip", command, *OFFLINE, *arguments, cwd=cwd)


def files_of_the_packages(folder):
    return {
        str(path.relative_to(folder))
        for package in PACKAGES
        for path in (folder / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def check_the_command(program, library, folder):
    """Simulate a bag, which needs the message definitions, and replay it with a report."""
    where = "import mtkf_core; print(mtkf_core.__file__)"
    assert run(sys.executable, "-c", where, cwd=folder, library=library).startswith(str(library))

    def mtkf(line):
        return run(program, *line.split(), cwd=folder, library=library)

    assert mtkf("--version").split()[1] in (ROOT / "package.xml").read_text()
    mtkf("simulate --steps 40 --output bag")
    mtkf("replay bag --config paper --truth /truth --output track.csv --report report.html")
    rows = list(csv.DictReader((folder / "track.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["started"] + ["fused"] * 39
    assert float(rows[0]["x"]) == pytest.approx(100, abs=30)
    assert "<style>" in (folder / "report.html").read_text()


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    built = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
    shutil.copytree(ROOT, folder / "checkout", ignore=built)  # since pip builds in place
    pip("wheel", "./checkout", cwd=folder)
    (wheel,) = folder.glob("mtkf_ros-*-py3-none-any.whl")
    pip("install", "--no-compile", "--target", "site", wheel, cwd=folder)
    return folder / "site"


def test_a_wheel_holds_every_file_and_replays(from_wheel, tmp_path):
    assert files_of_the_packages(from_wheel) >= files_of_the_packages(ROOT)
    check_the_command(from_wheel / "bin" / "mtkf", from_wheel, tmp_path)


def test_the_wheel_asks_for_all_that_the_sources_import(from_wheel):
    def normal(name):
        return re.match(r"[\w.-]+", name)[0].lower().translate(str.maketrans("_.", "--"))

    (ours,) = metadata.distributions(path=[str(from_wheel)])
    required = {normal(line) for line in ours.requires}
    required.add("llvmlite")  # Numba's own half, whose version it dictates
    imported = set()
    for name in files_of_the_packages(ROOT):
        tree = ast.parse((ROOT / name).read_text() if name.endswith(".py") else "")
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    imported -= {*sys.stdlib_module_names, "compression", *PACKAGES, *ROS_MODULES}
    owners = metadata.packages_distributions()
    assert "numpy" in imported
    assert {name for name in imported if not required & {*map(normal, owners[name])}} == set()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_the_git_url_replays(tmp_path):
    pip("install", "--no-compile", "--target", "site", f"git+{ROOT.as_uri()}", cwd=tmp_path)
    (tmp_path / "elsewhere").mkdir()
    check_the_command(tmp_path / "site/bin/mtkf", tmp_path / "site", tmp_path / "elsewhere")


def test_colcons_install_holds_every_file_and_replays(tmp_path):
    build, prefix = Path(sys.prefix).parent / "build" / "mtkf_ros", tmp_path / "install"
    if not (build / "cmake_install.cmake").exists():
        pytest.skip("needs the colcon build of scripts/test")
    run("cmake", "--install", build, "--prefix", prefix, cwd=tmp_path)
    (library,) = {path.parent for path in prefix.rglob("mtkf_core")}
    assert files_of_the_packages(library) >= files_of_the_packages(ROOT)
    for name in "launch/tracking.launch.py", "config/paper.yaml", "config/first_camera.yaml":
        assert (prefix / "share/mtkf_ros" / name).read_text() == (ROOT / name).read_text()
    nodes = "import mtkf_ros.nodes.tracker_node, mtkf_ros.msg; print(mtkf_ros.msg.__file__)"
    found = run(sys.executable, "-c", nodes, cwd=tmp_path, library=library)
    assert found.startswith(str(library))
    check_the_command(prefix / "bin" / "mtkf", library, tmp_path)
