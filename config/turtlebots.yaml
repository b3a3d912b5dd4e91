# Three TurtleBot3 Burgers drive a metre and park. Each has faults that the controllers' model cannot express.
version: 1
plant: unicycle
base: turtlebot3_burger
dt: 0.2
steps: 75
input_limits: [0.21, 1.5]
reference: {pose: [0.0, 0.0, 0.0], waypoints: [[1.0, 0.0]], speed: 0.1}
graph: complete
cost: {formation: 10.0, position: 1.0, heading: 0.1, input: [0.05, 0.01]}
controller: {horizon: 15, discount: 0.99, terminal: 5.0, smoothing: 1.0}
agents:
  robot1:
    start: [0.462, 0.0, 0.1]
    slot: [0.462, 0.0]
    truth: {input_gain: [0.8, 0.75], delay: 0.15, lag: 0.15, dead_band: [0.01, 0.08], turn_bias: 0.3,
            noise: [0.002, 0.002, 0.01]}
  robot2:
    start: [-0.231, 0.4, 0.0]
    slot: [-0.231, 0.4]
    truth: {input_gain: [1.2, 1.15], delay: 0.2, lag: 0.2, dead_band: [0.015, 0.1], turn_bias: -0.4,
            noise: [0.002, 0.002, 0.01]}
  robot3:
    start: [-0.231, -0.4, -0.1]
    slot: [-0.231, -0.4]
    truth: {input_gain: [0.7, 0.85], delay: 0.1, lag: 0.15, dead_band: [0.01, 0.06], turn_bias: 0.2,
            noise: [0.002, 0.002, 0.01]}
