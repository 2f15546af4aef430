"""The ROS 2 nodes, bag replay and command line around the `mtkf_core` tracker."""

from pkgutil import extend_path

# `mtkf_ros.msg` and `mtkf_ros.srv` are generated into the build's copy of this package. Searching
# every copy on the path keeps them importable where the source folder comes first.
__path__ = extend_path(__path__, __name__)
