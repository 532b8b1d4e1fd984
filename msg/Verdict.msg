# A host's latest word on one of its sensors. Every node passes it on; the latest `issued` wins.
string sensor
int64 issued
uint8 health        # a constant of Residual
int64 doubt_from    # readings from this step up to doubt_until are to be forgotten
int64 doubt_until
bool out            # whether the design does without the sensor, from step `effective` on
int64 effective
string spare        # the sensor that stands in, or empty
