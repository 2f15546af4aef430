"""Starts the tracker, and with it the simulator unless simulate:=false."""

from pathlib import Path

from ament_index_python import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

# Each has its settings in config/.
SCENARIOS = "paper", "cameras", "crowd", "anchors", "dock", "boxes"

# Each argument's default and description.
ARGUMENTS = {
    "config": ("", "The tracker's parameter file. Default: the scenario's, if it is simulated."),
    "filter": ("", "auto, mtg, student_t or kalman. Default: as in the parameter file."),
    "simulate": ("true", "Start the simulator too."),
    "scenario": ("paper", f"What to simulate: {', '.join(SCENARIOS)}."),
    "seed": ("0", "The simulator's seed."),
    "namespace": ("", "The namespace of both nodes."),
    "namespaced_tf": ("false", "Use the namespace's own tf and tf_static, as Nav2 does."),
    "pose_topic": ("", "Another name for ~/pose, such as detected_dock_pose."),
    "use_sim_time": ("", "Follow /clock, which the simulator then publishes. Default: false."),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    simulate = IfCondition(given["simulate"]).evaluate(context)
    if given["scenario"] not in SCENARIOS:
        raise ValueError(
            f"scenario must be one of {', '.join(SCENARIOS)}, not {given['scenario']!r}"
        )

    # An argument that was not given must not override the parameter file.
    clock = []
    if given["use_sim_time"]:
        clock.append({"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)})
    settings: list[object] = []
    if given["config"]:
        config = Path(given["config"]).expanduser()
        if not config.is_file():  # launch_ros would only warn, and go on with the defaults
            raise FileNotFoundError(f"config: {config} is not a file")
        settings.append(config)
    elif simulate:
        share = get_package_share_directory("mtkf_ros")
        settings.append(Path(share, "config", given["scenario"] + ".yaml"))
    if given["filter"]:
        settings.append({"filter": given["filter"]})

    remappings = [("~/pose", given["pose_topic"])] if given["pose_topic"] else []
    if IfCondition(given["namespaced_tf"]).evaluate(context):
        remappings += [("/tf", "tf"), ("/tf_static", "tf_static")]

    programs = [("tracker_node", "mtkf", settings)]
    if simulate:
        scenario = {"scenario": given["scenario"], "seed": given["seed"]}
        programs.append(("simulator_node", "mtkf_simulator", [scenario]))
    return [
        Node(
            package="mtkf_ros",
            executable=executable,
            name=name,
            namespace=given["namespace"],
            parameters=[*parameters, *clock],
            remappings=remappings,
            output="screen",
            # A demonstration ends with either half. The tracker alone takes nothing down with it.
            on_exit=Shutdown() if simulate else None,
        )
        for executable, name, parameters in programs
    ]


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=nodes)])
