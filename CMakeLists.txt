cmake_minimum_required(VERSION 3.20)
project(mtkf_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

set(messages msg/FadingMeasurement.msg msg/NoiseEstimate.msg msg/StateEstimate.msg
  msg/Target.msg msg/TargetArray.msg msg/SensorCalibration.msg msg/CalibrationArray.msg
  msg/Prediction.msg msg/PredictionArray.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} srv/SetPose.srv
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The generated messages already are the Python package mtkf_ros, so the sources are installed
# into it: ament_python_install_package would define the same targets a second time.
ament_get_python_install_dir(python_dir)
install(DIRECTORY mtkf_core mtkf_ros DESTINATION ${python_dir} PATTERN "__pycache__" EXCLUDE)
install(FILES ${messages} DESTINATION ${python_dir}/${PROJECT_NAME}/definitions)

install(PROGRAMS bin/mtkf bin/simulator_node bin/tracker_node DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS bin/mtkf DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  # The tests that need nothing beyond apt. scripts/test runs the others too.
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  foreach(part core node promises)
    set(result ${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/${part}.xunit.xml)
    ament_add_test(${part}
      COMMAND ${Python3_EXECUTABLE} -m pytest test/${part} -p no:cacheprovider --junit-xml=${result}
      RESULT_FILE ${result}
      WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
      ENV OPENBLAS_NUM_THREADS=1
      APPEND_ENV PATH=${CMAKE_INSTALL_PREFIX}/lib/${PROJECT_NAME}
      TIMEOUT 1800)
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
