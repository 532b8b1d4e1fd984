# One step of a simulated or recorded world: a node's share of it, or the whole for the recorder.
int64 step
string[] sensors    # those that gave a reading
float64[] values    # their values, one sensor after another
float64[] u         # the known input that acts between this step and the next, or empty
float64[] truth     # the true state; only the recorder is given it
string[] topics     # in place of values: the topic of each message of a bag that belongs to this step
bool end            # there is no such step: the world has ended
