# The status of one node's sensors at one step.
std_msgs/Header header
int64 step
Residual[] sensors
