"""Each test process takes a DDS domain that no other on this machine is using."""

import faulthandler
import fcntl
import os
import signal
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pytest

DOMAINS = range(60, 95)
PROFILE = Path(__file__).with_name("prompt_discovery.xml")

if find_spec("rclpy") is None:

    def pytest_pycollect_makemodule(module_path, parent):
        return NeedsRos.from_parent(parent, path=module_path)


class NeedsRos(pytest.File):
    def collect(self):
        pytest.skip("needs ROS 2: run scripts/test")


def pytest_collection_modifyitems(items):
    """These tests mostly wait, so they go first, while the other workers have sums to do."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


def pytest_itemcollected(item):
    """A test whose worker exited runs again. One that failed does not: no error has this text."""
    if item.config.pluginmanager.hasplugin("rerunfailures"):
        item.add_marker(pytest.mark.flaky(reruns=1, only_rerun="^the worker exited$"))


@pytest.fixture(scope="session")
def domain():
    for number in DOMAINS:
        if str(number) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        lock = Path(tempfile.gettempdir(), f"mtkf_test_domain_{os.getuid()}_{number}")
        with lock.open("w") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield number
            return
    pytest.fail("every test domain is in use")


@pytest.fixture(scope="session")
def ros_context(domain, tmp_path_factory):
    import rclpy
    from graph import exit_if_stuck
    from rclpy.signals import SignalHandlerOptions

    # A shell's background jobs ignore SIGINT, and `ros2 launch` would inherit that from here.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        if os.environ.get("ROS_DISTRO") == "humble":
            patch.setenv("ROS_LOCALHOST_ONLY", "1")
        context, signals = rclpy.Context(), SignalHandlerOptions.NO
        rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=signals)
        with pytest.MonkeyPatch.context() as once:  # the nodes under test keep DDS's defaults
            for name in "FASTDDS", "FASTRTPS":
                once.setenv(f"{name}_DEFAULT_PROFILES_FILE", str(PROFILE))
            rclpy.create_node("first", context=context).destroy_node()
        yield context
        exit_if_stuck(20)
        context.shutdown()
        faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def graph(ros_context, tmp_path):
    from graph import TIMEOUT, Graph, exit_if_stuck

    exit_if_stuck(2.5 * TIMEOUT)
    graph = Graph(ros_context, tmp_path)
    # An earlier test's nodes would be taken for this one's until DDS has seen them go.
    graph.until(lambda: graph.node.get_node_names() == ["probe"], "an empty domain")
    yield graph
    graph.close()


@pytest.fixture
def start(graph):
    """Starts a tracker_node with the settings and ROS arguments given."""
    from graph import LiveTracker

    return partial(LiveTracker, graph)
