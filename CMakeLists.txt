# colcon runs this file directly. pip runs it through setup.py.
cmake_minimum_required(VERSION 3.20)
project(bolo_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)
find_package(action_msgs REQUIRED)

# The ROS wheels export include folders of the machine that built them, and CMake stops at those.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(present "")
  foreach(folder ${folders})
    if(EXISTS "${folder}")
      list(APPEND present "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
endforeach()

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces std_msgs)

# The generated messages already are the Python package bolo_ros, so the source joins them there.
# An editable install leaves its own generated files in the source folder; those stay behind.
install(DIRECTORY bolo_ros/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE PATTERN msg EXCLUDE PATTERN srv EXCLUDE PATTERN action EXCLUDE
  PATTERN *.so EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# Each bolo_ros/nodes/NAME_node.py is the executable NAME. `group` runs several in one process.
file(GLOB executables RELATIVE ${PROJECT_SOURCE_DIR}/bolo_ros/nodes CONFIGURE_DEPENDS
  bolo_ros/nodes/*_node.py)
list(TRANSFORM executables REPLACE "_node.py$" "")
foreach(executable ${executables} group)
  configure_file(resource/node.in executables/${executable} @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/executables/${executable} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS resource/bolo DESTINATION bin)

# One test for each folder of test/. They run in the build folder, so as to import what is installed.
if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  file(GLOB_RECURSE tests RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS test/test_*.py)
  list(TRANSFORM tests REPLACE "^(test/[^/]+).*" "\\1")
  list(REMOVE_DUPLICATES tests)
  foreach(path ${tests})
    get_filename_component(name ${path} NAME_WE)
    ament_add_pytest_test(${name} ${path} TIMEOUT 3600 WORKING_DIRECTORY ${PROJECT_BINARY_DIR})
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
