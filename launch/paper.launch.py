"""The paper's four sensors: ros2 launch fdi_ros paper.launch.py out:=results"""

from fdi_ros.ros.launching import launch_description


def generate_launch_description():
    return launch_description("paper")
