# All that one node's step gave, in one piece, for the recorder.
int64 step
int64 design
float64[] state
float64[] variance
Residual[] residuals
FaultEvent[] events
string[] warnings
bool late           # whether the step was made after the next one was due
