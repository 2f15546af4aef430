"""Edits the CMake files of ROS 2's wheels, so that messages build here, and quickly."""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

FOREIGN_FOLDER = re.compile(
    r'(?<=[";])/[^";]*?/(?:(numpy)/_?core/include|include/python3[.\d]*)(?=[";])'
)
# The wheels have no rclcpp, so nothing could use the messages' C++ code.
CPP_GENERATORS = (
    "rosidl_generator_cpp rosidl_typesupport_cpp "
    "rosidl_typesupport_fastrtps_cpp rosidl_typesupport_introspection_cpp"
)


def replace(pattern: str, old: str, new: str) -> None:
    for path in Path(sys.prefix, "share").glob(pattern):
        path.write_text(path.read_text().replace(old, new))


def relocate() -> None:
    """As published, the wheels name the include folders of the machine that built them."""
    python_headers = sysconfig.get_path("include")
    if not Path(python_headers, "Python.h").exists():
        sys.exit("Building the messages needs Python's headers, such as the package python3-dev.")
    for path in Path(sys.prefix).glob("share/*/cmake/*Export.cmake"):
        text = FOREIGN_FOLDER.sub(
            lambda match: numpy.get_include() if match[1] else python_headers, path.read_text()
        )
        path.write_text(text)
    # CMake refuses to export a folder that lies inside the sources, as this environment does.
    replace(
        "rosidl_generator_py/cmake/*_interfaces.cmake",
        "PUBLIC ${Python3_INCLUDE_DIRS}",
        "PRIVATE ${Python3_INCLUDE_DIRS}",
    )


def shorten_the_build() -> None:
    generate = 'ament_execute_extensions("rosidl_generate_idl_interfaces"'
    replace("rosidl_cmake/cmake/*.cmake", f"{generate})", f"{generate} EXCLUDE {CPP_GENERATORS})")
    # As one unit, a package's serializers parse Fast CDR's headers once, not once for each message.
    target = "${rosidl_generate_interfaces_TARGET}${_target_suffix}"
    library = f"add_library({target}\n  ${{_generated_files}})"
    unity = f"set_target_properties({target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)"
    replace(
        "rosidl_typesupport_fastrtps_c/cmake/*_interfaces.cmake",
        f"{library}\nif(",
        f"{library}\n{unity}\nif(",
    )


if __name__ == "__main__":
    relocate()
    shorten_the_build()
