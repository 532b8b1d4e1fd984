"""Any scenario, or one robot's share: ros2 launch fdi_ros team.launch.py scenario:=team.yaml live:=true nodes:=uav1"""

from fdi_ros.ros.launching import launch_description


def generate_launch_description():
    return launch_description()
