# One sensor's status at one step.
uint8 HEALTHY=0
uint8 SUSPECT=1
uint8 FAULTY=2
uint8 SILENT=3
uint8 EXCLUDED=4

string sensor
float64 residual    # |y - C x|, NaN without a reading
float64 statistic   # an alarm is raised when this passes the threshold
float64 threshold
uint8 health
bool used           # whether the reading went into the estimate
