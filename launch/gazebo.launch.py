"""A team in Gazebo Harmonic, with RViz: ros2 launch fdi_ros gazebo.launch.py out:=out/gazebo"""

from fdi_ros.ros.sim.launching import launch_description


def generate_launch_description():
    return launch_description()
