"""Formation flight in a physics simulator. Nothing here imports ROS."""
