# The weights and gains of all nodes for one layout.
string scenario     # identity of the model, sensors and links
int64 number        # 0 for the healthy network
Layout layout
string json         # as a design file has it; empty if no stable design exists
