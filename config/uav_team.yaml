# Five quadrotors fly a formation. From step 400, the GPS of uav3 is spoofed: it drifts by 0.2 m/s.
#   fdi run uav_team --sim mujoco --lockstep --out out/uav
format: 1
plant:
  dt: 0.1
  model: constant_velocity
  vehicles: uav1..uav5
  axes: [x, y, z]
  # The model knows nothing of turns, so this density of acceleration has to cover them: 1.5 m/s² for 3 s.
  noise: [6, 6, 3]
sensors:
  gps: {position: each, R: 0.25}  # gps1 to gps5
  rel: {relative: ring, R: 0.01}  # rel1 to rel5: the offset to the next vehicle
network:
  links: ring
detector:
  false_alarm: 1e-6
faults:
  - {sensor: gps3, kind: drift, size: [-0.012, 0.016, 0], from: 400}
flight:
  speed: 3
  radius: 7
  route:
    - [0, 0, 6]
    - [35, 0, 10]
    - [45, 45, 14]
    - [100, 45, 14]
    - [110, 0, 10]
    - [165, 0, 10]
    - [175, 45, 12]
    - [215, 45, 12]
run: {steps: 1200, seed: 1}
