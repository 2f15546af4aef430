"""The node under a lifecycle manager."""

import shutil
from importlib.util import find_spec

import pytest
from graph import exit_if_stuck, fix, messages
from lifecycle_msgs.msg import Transition
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy

from mtkf_ros.input.conversion import FADING, TRANSFORMS
from mtkf_ros.output.messages import ESTIMATE, STARTED, TARGETS

MANAGED = {
    "use_lifecycle_manager": True,
    "filter": "mtg",
    "world_frame": "world",
    "sensors": {"default": {"reliability": "reliable"}},
}
LIFECYCLE_SET = "ros2", "lifecycle", "set", "--no-daemon", "--spin-time=3.5"
CYCLE = {
    "configure": "inactive",
    "activate": "active",
    "deactivate": "inactive",
    "cleanup": "unconfigured",
}


def run(graph, **settings):
    file = graph.settings_file({**MANAGED, **settings})
    return graph.run("tracker_node", "--ros-args", "--params-file", file)


def state(graph):
    return graph.call("lifecycle_msgs/srv/GetState", "/mtkf/get_state").current_state.label


def change(graph, name):
    """By its number, as Nav2's manager does."""
    transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
    service = "lifecycle_msgs/srv/ChangeState", "/mtkf/change_state"
    return graph.call(*service, transition=transition).success


def test_by_default_it_is_active_by_itself_and_can_be_paused(graph, start):
    node = start({"filter": "kalman"})
    assert state(graph) == "active"
    assert change(graph, "deactivate")
    node.await_status("track", "inactive")
    assert change(graph, "activate")
    node.await_status("track", "waiting for a first")


def test_two_cycles_with_illegal_transitions_between(graph):
    estimates, targets = (
        graph.listen(ESTIMATE, "/mtkf/estimate"),
        graph.listen(TARGETS, "/mtkf/targets"),
    )
    static = graph.publisher(
        TRANSFORMS, "/tf_static", matched=False, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )
    static.publish(messages.transforms([messages.transform(0, "world", "eye", (10, 0))]))
    sensor = graph.publisher(FADING, "/mtkf/measurement", matched=False)
    process, times = run(graph, transform_timeout=30), iter(range(1, 10**6))

    def send():
        sensor.publish(fix(next(times) / 100, 1, 2, frame="eye"))

    for cycle in range(2):
        assert state(graph) == "unconfigured"
        graph.until(lambda: not sensor.get_subscription_count(), "no subscription")
        assert not change(graph, "activate")
        parameters = [Parameter("motion.process_noise", value=5.0 + cycle).to_parameter_msg()]
        service = "rcl_interfaces/srv/SetParameters", "/mtkf/set_parameters"
        assert graph.call(*service, parameters=parameters).results[0].successful

        assert change(graph, "configure") and not change(graph, "configure")
        graph.until(sensor.get_subscription_count, "a subscription")
        estimates.clear()
        for _ in range(5):
            send()
            assert state(graph) == "inactive"
        assert not estimates

        assert change(graph, "activate") and not change(graph, "cleanup")
        assert state(graph) == "active"
        graph.until(lambda: estimates and targets and targets[-1].targets, "a track", each=send)
        assert list(estimates[0].state[:2]) == pytest.approx([11, 2], abs=0.01)
        assert (estimates[0].track_id, estimates[0].process_noise) == (1, 5.0 + cycle)

        assert change(graph, "deactivate")
        graph.until(lambda: not targets[-1].targets, "the track to be taken back")
        assert change(graph, "cleanup")

    assert change(graph, "unconfigured_shutdown") and state(graph) == "finalized"
    process.press_ctrl_c()
    assert process.wait() == 0


def test_a_pause_keeps_what_was_learned(graph, start):
    node = start({**MANAGED, "use_lifecycle_manager": False})
    node.send(*(fix(1 + k / 10, 5 + k % 2 / 10, 1) for k in range(20)))
    learned = node.noise[-1].gain_variance
    assert change(graph, "deactivate") and change(graph, "activate")
    node.send(fix(30, 5, 1))
    assert node.await_count(node.estimates, 21).status == STARTED
    assert node.noise[-1].gain_variance == pytest.approx(learned, rel=0.2)
    assert learned < 0.5 * node.noise[0].gain_variance


def test_a_setting_that_cannot_be_used_fails_each_configure_and_leaves_nothing(graph):
    process = run(graph, sensors={"eye": {"topic": "/a b"}})
    assert not change(graph, "configure") and not change(graph, "configure")
    assert state(graph) == "unconfigured"
    assert process.log.count("'/a b' is not a valid topic name") == 2
    graph.until(lambda: not graph.node.count_publishers("/mtkf/estimate"), "no publisher")


@pytest.mark.skipif(find_spec("bondpy") is None, reason="needs bondpy")
def test_each_activation_forms_a_bond_and_each_deactivation_breaks_it(graph):
    from bondpy.bondpy import Bond

    run(graph)
    assert change(graph, "configure")
    for _ in range(2):
        assert change(graph, "activate")
        formed = []
        bond = Bond(graph.node, "/bond", "mtkf", on_formed=lambda formed=formed: formed.append(1))
        bond.start()
        graph.until(formed.copy, "the bond")
        assert not bond.is_broken()
        assert change(graph, "deactivate")
        graph.until(bond.is_broken, "the bond to break")
        assert bond.sister_died_first
        bond.shutdown()
        graph.node.destroy_subscription(bond.sub)  # which bondpy leaves for the executor to trip on
        graph.node.destroy_publisher(bond.pub)


@pytest.mark.skipif(find_spec("bond") is not None, reason="the package bond is installed")
def test_without_the_bond_package_it_says_what_to_do(graph):
    process = run(graph)
    assert change(graph, "configure") and change(graph, "activate")
    assert "bond_timeout to 0" in process.log


@pytest.mark.skipif(shutil.which("ros2") is None, reason="ros2 is not on the PATH")
def test_ros2_lifecycle_takes_it_through_two_cycles(graph):
    run(graph)
    assert state(graph) == "unconfigured"
    for name, reached in [*CYCLE.items()] * 2:
        exit_if_stuck(120)  # anew for each command, which takes seconds to find the node
        for _ in range(5):  # without the daemon, it may give up before DDS has found the node
            command = graph.run(*LIFECYCLE_SET, "/mtkf", name)
            if command.wait() == 0 or "Node not found" not in command.log:
                break
        assert command.wait() == 0 and "successful" in command.log, command.log
        assert state(graph) == reached
