"""The qualities of service in use. Every publisher is reliable and latched, so that any subscriber matches it."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

DEPTH = 64
"""Steps of history on a stream. In lockstep, no process gets half as far ahead of another."""

STREAM = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""A message a step. Its history makes up for slow discovery."""
KEPT = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Events, designs and results: none may be lost."""
STATE = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Only the last word matters."""
FRESH = QoSProfile(depth=1000)
"""All that is sent from now on, in order."""
LOSSY = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For radios and sensors: it matches any publisher, and a lost message does not hold up the next."""
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
