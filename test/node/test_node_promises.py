"""The nodes keep each release's topics, services and parameters, and start on its tuned file."""

from pathlib import Path

import pytest
from test_node_embedded import run_program

RELEASES = sorted(path.parent for path in Path(__file__).parents[1].glob("promises/*/graph.txt"))


def offered(graph, name):
    probe = graph.node
    for verb, ask in (
        ("publishes", probe.get_publisher_names_and_types_by_node),
        ("reads", probe.get_subscriber_names_and_types_by_node),
        ("serves", probe.get_service_names_and_types_by_node),
    ):
        yield from (f"/{name} {verb} {topic} {types[0]}" for topic, types in ask(name, "/"))
    reply = graph.call("rcl_interfaces/srv/ListParameters", f"/{name}/list_parameters")
    yield from (f"/{name} has {parameter}" for parameter in reply.result.names)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_topics_services_and_parameters_are_there(graph, start, release):
    promised = set((release / "graph.txt").read_text().splitlines())
    for line in (release / "options.txt").read_text().splitlines():
        if line.startswith("setting "):
            promised.add(f"/mtkf has {line.split()[1]}")
    node = start(None)
    graph.run("simulator_node")
    node.await_count(node.estimates, 1)
    names = "mtkf", "mtkf_simulator"
    graph.until(lambda: {*names} <= {*graph.node.get_node_names()}, "both nodes")

    def all_are_seen():  # DDS may take a moment to tell of them
        promised.difference_update(*(offered(graph, name) for name in names))
        return not promised

    graph.until(all_are_seen, promised)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_node_tracks_with_a_stored_tuned_file(graph, start, release):
    node = start(None, "--params-file", release / "tuned.yaml")
    graph.run("simulator_node", "--ros-args", "-p", "scenario:=cameras")
    assert node.await_count(node.estimates, 3).header.frame_id == "world"


@pytest.mark.parametrize(
    "example",
    [file for release in RELEASES for file in release.glob("node.example")],
    ids=lambda file: file.parent.name,
)
def test_the_manuals_program_tracks(graph, example):
    estimates = graph.listen("mtkf_ros/msg/StateEstimate", "/ball/mtkf/estimate")
    run_program(graph, example.read_text())
    camera = graph.publisher("geometry_msgs/msg/PointStamped", "/camera/target")
    fix = camera.msg_type()
    fix.header.frame_id, fix.point.x = "world", 2.0

    def send():
        fix.header.stamp = graph.node.get_clock().now().to_msg()
        camera.publish(fix)

    graph.until(lambda: estimates, "an estimate", each=send)
    assert estimates[0].state[0] == pytest.approx(2.0, rel=0.01)
