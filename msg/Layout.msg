# Who is in the network at one time.
string[] nodes
string[] senders    # with receivers: the links
string[] receivers
string[] sensors    # with hosts: the sensors in use, and the node of each
string[] hosts
