# Three worn Burgers take their triangle into the next room, through a door that is too narrow for it.
version: 1
plant: unicycle
base: turtlebot3_burger
dt: 0.2
steps: 350
input_limits: [0.21, 1.5]
reference: {pose: [1.0, 1.2, 1.57], waypoints: [[6.0, 1.2, -1.57]], speed: 0.14}
graph: complete
cost: {formation: 10.0, position: 1.0, heading: 0.1, input: [0.05, 0.01]}
safety: {map: maps/office.yaml}
robots: {localisation: mocap}
agents:
  robot1:
    start: [1.0, 1.66, 1.57]
    slot: [0.46, 0.0]
    truth: {input_gain: [0.9, 0.8], delay: 0.15, lag: 0.15, dead_band: [0.01, 0.08], turn_bias: 0.3,
            noise: [0.002, 0.002, 0.01]}
  robot2:
    start: [0.6, 0.97, 1.57]
    slot: [-0.23, 0.4]
    truth: {input_gain: [1.15, 1.1], delay: 0.2, lag: 0.2, dead_band: [0.015, 0.1], turn_bias: -0.3,
            noise: [0.002, 0.002, 0.01]}
  robot3:
    start: [1.4, 0.97, 1.57]
    slot: [-0.23, -0.4]
    truth: {input_gain: [0.85, 0.9], delay: 0.1, lag: 0.15, dead_band: [0.01, 0.06], turn_bias: 0.2,
            noise: [0.002, 0.002, 0.01]}
