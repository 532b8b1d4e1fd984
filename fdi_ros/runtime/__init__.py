"""One node's step: estimate, detect, isolate, recover. No I/O and no clock."""
