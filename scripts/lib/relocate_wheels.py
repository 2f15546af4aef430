"""Points the CMake files of ROS 2's wheels at this environment's Python and NumPy headers.

As published, they name the include folders of the machine that built them.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

FOREIGN_FOLDER = re.compile(
    r'(?<=[";])/[^";]*?/(?:(numpy)/_?core/include|include/python3[.\d]*)(?=[";])'
)


def main() -> None:
    python_headers = sysconfig.get_path("include")
    if not Path(python_headers, "Python.h").exists():
        sys.exit("Building the messages needs Python's headers, such as the package python3-dev.")
    for path in Path(sys.prefix).glob("share/*/cmake/*Export.cmake"):
        text = FOREIGN_FOLDER.sub(
            lambda match: numpy.get_include() if match[1] else python_headers, path.read_text()
        )
        path.write_text(text)
    # CMake refuses to export a folder that lies inside the sources, as this environment does.
    for path in Path(sys.prefix).glob("share/rosidl_generator_py/cmake/*_interfaces.cmake"):
        exported = "PUBLIC ${Python3_INCLUDE_DIRS}"
        path.write_text(path.read_text().replace(exported, "PRIVATE ${Python3_INCLUDE_DIRS}"))


if __name__ == "__main__":
    main()
