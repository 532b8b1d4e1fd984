# One node's estimate of the whole state, in the order of the scenario's states.
std_msgs/Header header
int64 step
int64 design        # number of the design in use
float64[] state
float64[] variance  # of each state's error; infinite for a state that the network cannot see
