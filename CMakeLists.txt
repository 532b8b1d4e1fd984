cmake_minimum_required(VERSION 3.16)
project(fdi_ros)

option(FDI_WHEEL "Build for setup.py, which ships the Python sources and bin/ itself" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS wheels name an include folder of the machine that built them.
foreach(package builtin_interfaces service_msgs std_msgs)
  find_package(${package} QUIET)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    foreach(folder IN LISTS folders)
      if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
        set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
      endif()
    endforeach()
  endif()
endforeach()

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(PROGRAMS scripts/fdi DESTINATION lib/${PROJECT_NAME})
foreach(role estimator design plant player recorder)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${role})
endforeach()

if(FDI_WHEEL)
  # Reading the C++ headers once for all messages shortens an install by a third.
  foreach(kind c cpp fastrtps_c fastrtps_cpp)
    set_target_properties(${PROJECT_NAME}__rosidl_typesupport_${kind} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
else()
  # ament_python_install_package would clash with the generated package (ros2/rosidl_python#141).
  install(DIRECTORY ${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR} PATTERN __pycache__ EXCLUDE)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  foreach(command "fdi;cli" "fdi-node;ros")
    list(GET command 0 name)
    list(GET command 1 subpackage)
    file(WRITE ${PROJECT_BINARY_DIR}/bin/${name}
      "#!${Python3_EXECUTABLE}\nfrom fdi_ros.${subpackage}.main import main\n\nif __name__ == '__main__':\n    main()\n")
    install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/${name} DESTINATION bin)
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
