# Makes and enters the environment in $home for the checkout in $root. Sourced by scripts/env.
#
# There are two stages, the Python packages and the colcon build. Each leaves a stamp of its inputs
# when it has ended well, so a stage that was interrupted or is out of date is simply done again.

UV_VERSION=0.13.15

uses_wheels() { [[ $MTKF_ENV == kilted || $MTKF_ENV == jazzy ]]; }

requirements() {
  if [[ $MTKF_ENV == sourced ]]; then echo tools.in; else echo "$MTKF_ENV.txt"; fi
}

packages_inputs() { { echo "$root" && cat "$root/requirements/$(requirements)"; } | cksum; }

# Python sources are imported from the checkout, so editing them needs no build.
build_inputs() {
  packages_inputs
  (cd "$root" && cksum CMakeLists.txt package.xml msg/* srv/* bin/*_node bin/mtkf scripts/lib/*.{py,sh})
  (cd "$root/test/detector_msgs" && cksum CMakeLists.txt package.xml msg/*)
  echo "$root"/config/*.yaml "$root"/launch/*.py
}

packages_are_current() {
  [[ -x $home/venv/bin/python && -f $home/venv/stamp && $(<"$home/venv/stamp") == "$(packages_inputs)" ]]
}

build_is_current() {
  [[ $MTKF_ENV == numpy-1.21 ]] ||
    [[ -f $home/install/stamp && $(<"$home/install/stamp") == "$(build_inputs)" ]]
}

up_to_date() { packages_are_current && build_is_current; }

prepend() { export "$1=$2${!1:+:${!1}}"; }

# Puts the Python packages under the folder $1 on the search paths, ROS 2's wheels among them.
activate_packages() {
  local folder
  export VIRTUAL_ENV=$1/venv
  prepend PATH "$VIRTUAL_ENV/bin"
  # The packages come without bytecode. Many container images forbid writing it, and each
  # process would then compile NumPy and SciPy anew.
  unset PYTHONDONTWRITEBYTECODE
  uses_wheels || return 0
  prepend AMENT_PREFIX_PATH "$VIRTUAL_ENV"
  prepend CMAKE_PREFIX_PATH "$VIRTUAL_ENV"
  for folder in "$VIRTUAL_ENV"/lib/python3*/site-packages/ros_*.libs "$VIRTUAL_ENV/lib"; do
    prepend LD_LIBRARY_PATH "$folder"
  done
  # Otherwise the wheels restart every Python process to set the path above.
  export _ROS_WHEELS_BOOTSTRAP_COMPLETE=1
}

# Adds the built package under the folder $2, and ahead of it the sources in the checkout $1.
activate() {
  local prefix=$2/install messages
  activate_packages "$2"
  if [[ -d $prefix ]]; then
    prepend PATH "$prefix/lib/mtkf_ros"
    prepend AMENT_PREFIX_PATH "$prefix"
    prepend CMAKE_PREFIX_PATH "$prefix"
    prepend LD_LIBRARY_PATH "$prefix/lib"
    for messages in "$prefix"/{,local/}lib/python3*/*-packages; do
      if [[ -d $messages ]]; then prepend PYTHONPATH "$messages"; fi
    done
  fi
  prepend PYTHONPATH "$1"
}

say() { echo "scripts/env: $*"; }

fail() {
  say "$@"
  exit 1
}

# Runs a command into the log, and shows the log's end if it fails.
logged() {
  "$@" >>"$home/set_up.log" 2>&1 && return
  tail -n 30 "$home/set_up.log"
  fail "set-up failed; the whole log is $home/set_up.log"
}

# Prints the first Python among the versions given, such as 3.10, that is on this machine.
find_python() {
  local version pattern="^($(IFS='|' && echo "$*"))$"
  local report='import sys; print("%d.%d" % sys.version_info[:2], sys.executable, sep="\n")'
  local -a found
  for version in "" "$@"; do
    # pyenv's shims run only the version that they are told to.
    mapfile -t found < <(PYENV_VERSION=${version:-${PYENV_VERSION:-}} "python${version:-3}" -c "$report" 2>/dev/null)
    if [[ ${found[0]:-} =~ $pattern ]]; then
      echo "${found[1]}"
      return
    fi
  done
  fail "the $MTKF_ENV environment needs one of these Pythons on the PATH: $*" >&2
}

# uv is several times as fast as pip, but does not read pip's settings, such as a mirror.
install_with_uv() {
  local python=$home/venv/bin/python
  [[ $MTKF_ENV != sourced && $("$python" -m pip config list) != *.index-url=* ]] &&
    "$python" -m pip install --quiet --no-deps "uv==$UV_VERSION" &&
    "$python" -m uv pip install --quiet --no-deps --python "$python" "$@"
}

install_packages() {
  local python inputs list
  list=$root/requirements/$(requirements)
  inputs=$(packages_inputs)
  local -a venv_options=() pip_options=(--no-deps)
  if uses_wheels && [[ $(uname -sm) != "Linux x86_64" ]]; then
    fail "ROS 2's wheels exist only for x86-64 Linux: install ROS 2 and source it"
  fi
  case $MTKF_ENV in
    kilted) python=$(find_python 3.13 3.12 3.11 3.10) ;;
    jazzy) python=$(find_python 3.12 3.11 3.10) ;;
    numpy-1.21) python=$(find_python 3.10) ;;
    sourced)
      python=python3
      venv_options=(--system-site-packages)
      # ROS 2's binaries were built against the system's NumPy, so it must stay.
      pip_options=("numpy==$(python3 -c 'import numpy; print(numpy.__version__)')")
      ;;
  esac
  say "installing Python packages into $home (up to a minute, once)"
  rm -rf "$home/venv" "$home/build" "$home/install"
  logged "$python" -m venv "${venv_options[@]}" "$home/venv"
  install_with_uv -r "$list" >>"$home/set_up.log" 2>&1 ||
    logged "$home/venv/bin/python" -m pip install --quiet --no-compile "${pip_options[@]}" -r "$list"
  echo "$inputs" >"$home/venv/stamp"
}

# The wheels lack tf2. Its one message that the nodes need is small enough to generate.
write_tf2_msgs() {
  mkdir -p "$1/msg"
  echo "geometry_msgs/TransformStamped[] transforms" >"$1/msg/TFMessage.msg"
  cat >"$1/CMakeLists.txt" <<'END'
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
END
  cat >"$1/package.xml" <<'END'
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage, for a ROS 2 that has no tf2</description>
  <maintainer email="maintainers@example.org">mtkf_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
END
}

build() {
  local -a packages=("$root" "$root/test/detector_msgs") cmake_options=(-DBUILD_TESTING=OFF)
  local inputs folder name
  inputs=$(build_inputs)
  command -v c++ >/dev/null || fail "building the messages needs a C++ compiler, such as g++"
  say "building the messages"
  rm -rf "$home/build" "$home/install"
  if uses_wheels; then
    activate_packages "$home"
    logged python "$root/scripts/lib/adapt_wheels.py"
    write_tf2_msgs "$home/build/sources/tf2_msgs"
    packages+=("$home/build/sources/tf2_msgs")
    cmake_options+=(-GNinja "-DPython3_EXECUTABLE=$home/venv/bin/python")
  fi
  logged colcon --log-base "$home/build/log" build --merge-install --paths "${packages[@]}" \
    --build-base "$home/build" --install-base "$home/install" --cmake-args "${cmake_options[@]}"
  # Leave no copy of what is edited in the checkout, which would go stale.
  for folder in "$home"/install/{,local/}lib/python3*/*-packages; do
    [[ -d $folder/mtkf_ros ]] || continue
    rm -rf "$folder/mtkf_core"
    for name in "$root"/mtkf_ros/*; do rm -rf "$folder/mtkf_ros/${name##*/}"; done
  done
  # ros2 launch does not look into a linked folder, so each file is linked.
  ln -sf "$root"/config/*.yaml "$home/install/share/mtkf_ros/config"
  ln -sf "$root"/launch/*.py "$home/install/share/mtkf_ros/launch"
  echo "$inputs" >"$home/install/stamp"
}

# Fills Numba's cache. A failure here costs only time later, so it does not fail the set-up.
compile_filters() {
  activate_packages "$home"
  PYTHONPATH=$root "$root/scripts/lib/compile" >"$home/compile.log" 2>&1 || true
}

set_up() {
  if ! flock --nonblock 9; then
    say "waiting for the set-up that another process has begun"
    flock 9
  fi
  if up_to_date; then return; fi
  : >"$home/set_up.log"
  if ! packages_are_current; then
    install_packages
    if [[ $MTKF_ENV != numpy-1.21 ]]; then compile_filters & fi
  fi
  if ! build_is_current; then build; fi
  if [[ -n $(jobs -r) ]]; then say "compiling the filters (up to a minute, once)"; fi
  wait
}
