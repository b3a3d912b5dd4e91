# Two cars take a bend side by side. Their controllers believe in a wheelbase of 0.3 m and true steering.
version: 1
plant: car
dt: 0.2
steps: 40
input_limits: [1.0, 0.6]
reference: {velocity: [0.5, 0.2]}
cost: {formation: 10.0, position: 1.0, input: [0.05, 0.01]}
agents:
  inner:
    start: [0.0, 0.4, 0.0, 0.4]
    slot: [0.0, 0.4]
    truth: {wheelbase: 0.55, trim: -0.15}
  outer:
    start: [0.0, -0.4, 0.0, 0.6]
    slot: [0.0, -0.4]
    truth: {wheelbase: 0.25, trim: 0.15}
