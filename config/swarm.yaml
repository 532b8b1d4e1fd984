# Twenty vehicles in 3-D (120 states) on a ring. Each has a position fix, gps1 to gps20, and measures its
# offset to the next, rel1 to rel20.
format: 1
plant:
  dt: 0.1
  model: constant_velocity
  vehicles: uav1..uav20
  noise: 0.5
sensors:
  gps: {position: each, R: 0.25}
  rel: {relative: ring, R: 0.01}
network:
  links: ring
detector:
  false_alarm: 1e-6
faults:
  - {sensor: gps7, kind: bias, size: [2, 0, 0], from: 60}
run: {steps: 150, seed: 1}
