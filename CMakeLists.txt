cmake_minimum_required(VERSION 3.20)
project(cord_ros C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
include(cmake/drop_missing_includes.cmake)

# rosidl has already declared a Python package of this name, so our modules join that one.
configure_file(cord_ros/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
install(DIRECTORY cord_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE)

find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
file(GLOB kernels CONFIGURE_DEPENDS src/*.c)
Python3_add_library(_kernels MODULE WITH_SOABI ${kernels})
target_link_libraries(_kernels PRIVATE Python3::NumPy m)
# colcon sets no build type, and so no optimisation.
target_compile_options(_kernels PRIVATE -O3 -fno-math-errno -Wall)
install(TARGETS _kernels DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")

# pip asks for a unity build, to save time. The files of these two reuse static names.
set_target_properties(_kernels ${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)

install(PROGRAMS scripts/cord scripts/cord_node DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/cord DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  include(cmake/tests.cmake)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
