# The processes of a run that have ended early, so that none waits for them.
string[] names
