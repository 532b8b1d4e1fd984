# How far a process of a run has come. The world waits for all to be ready and, in lockstep, for the slowest.
string name
int64 step          # the last step made, or -1 when ready for the first
