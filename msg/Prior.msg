# The one message that a node sends to its out-neighbours each step.
string sender
string scenario     # identity of the model, sensors and links
int64 step          # the step that `state` predicts
int64 design        # number of the design in use
bool settled        # false while the sender has only just started
float64[] state     # A x + B u

# Relayed readings: a table with a row per age, newest first. Only the cells that hold a value are sent.
uint32[] columns    # the columns that hold any
uint8[] present     # a bit per cell of those columns, row by row
float64[] values    # a value per set bit

int64[] heard       # by node, the last step known to have been made there, or -1
Verdict[] verdicts
