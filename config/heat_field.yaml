# Heat diffuses through a square plate of 4 x 4 cells, numbered row by row, and leaks slowly to the air.
# A cell exchanges 0.2 of its difference from each neighbour every second, and loses 0.01 of its own excess.
# Eight thermometers watch sixteen cells. One takes a bias, and later another sticks.
format: 1
plant:
  dt: 0.5
  continuous: true
  states: cell1..cell16   # kelvin above the air
  Q: 0.002
  start: {cell6: 20}
  A:
    - [-0.41,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0,     0,     0,     0,     0,     0,     0]
    - [  0.2, -0.61,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0,     0,     0,     0,     0,     0]
    - [    0,   0.2, -0.61,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0,     0,     0,     0,     0]
    - [    0,     0,   0.2, -0.41,     0,     0,     0,   0.2,     0,     0,     0,     0,     0,     0,     0,     0]
    - [  0.2,     0,     0,     0, -0.61,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0,     0,     0]
    - [    0,   0.2,     0,     0,   0.2, -0.81,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0,     0]
    - [    0,     0,   0.2,     0,     0,   0.2, -0.81,   0.2,     0,     0,   0.2,     0,     0,     0,     0,     0]
    - [    0,     0,     0,   0.2,     0,     0,   0.2, -0.61,     0,     0,     0,   0.2,     0,     0,     0,     0]
    - [    0,     0,     0,     0,   0.2,     0,     0,     0, -0.61,   0.2,     0,     0,   0.2,     0,     0,     0]
    - [    0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.81,   0.2,     0,     0,   0.2,     0,     0]
    - [    0,     0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.81,   0.2,     0,     0,   0.2,     0]
    - [    0,     0,     0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.61,     0,     0,     0,   0.2]
    - [    0,     0,     0,     0,     0,     0,     0,     0,   0.2,     0,     0,     0, -0.41,   0.2,     0,     0]
    - [    0,     0,     0,     0,     0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.61,   0.2,     0]
    - [    0,     0,     0,     0,     0,     0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.61,   0.2]
    - [    0,     0,     0,     0,     0,     0,     0,     0,     0,     0,     0,   0.2,     0,     0,   0.2, -0.41]
sensors:
  t1: {measures: [cell1], R: 0.01}
  t3: {measures: [cell3], R: 0.01}
  t6: {measures: [cell6], R: 0.01}
  t8: {measures: [cell8], R: 0.01}
  t9: {measures: [cell9], R: 0.01}
  t11: {measures: [cell11], R: 0.01}
  t14: {measures: [cell14], R: 0.01}
  t15: {measures: [cell15], R: 0.01}
network: {links: grid, columns: 2}
faults:
  - {sensor: t6, kind: bias, size: 0.5, from: 100}
  - {sensor: t11, kind: stuck, from: 200}
run: {steps: 300, seed: 1}
