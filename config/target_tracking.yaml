# 24 stations on a 6 x 4 grid track one target in 3-D. None sees all of it: twelve measure where it is over
# the ground, eight its height and four its velocity. One takes a bias, and later another starts to drift.
format: 1
plant:
  dt: 0.1
  model: constant_velocity
  vehicles: [target]
  noise: 0.5
  start: {target.x: -400, target.y: 250, target.z: 120, target.vx: 15}
sensors:
  radar1..radar12: {position: target, axes: [x, y], R: 4}
  height1..height8: {position: target, axes: [z], R: 1}
  doppler1..doppler4: {velocity: target, R: 0.25}
network: {links: grid, columns: 6}
faults:
  - {sensor: radar5, kind: bias, size: [4, -3], from: 80}
  - {sensor: height3, kind: drift, size: 0.05, from: 160}
run: {steps: 300, seed: 1}
