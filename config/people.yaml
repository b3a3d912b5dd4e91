# Three Burgers cross a hall in which people walk and a cart is pushed. Run it with --physics.
version: 1
plant: unicycle
base: turtlebot3_burger
dt: 0.2
steps: 350
input_limits: [0.21, 1.5]
reference: {pose: [0.0, 0.0, 0.0], waypoints: [[5.0, 0.0]], speed: 0.14}
graph: complete
cost: {formation: 10.0, position: 1.0, heading: 0.1, input: [0.05, 0.01]}
safety: {arena: [[-1.5, 6.5], [-3.0, 3.0]]}
robots: {localisation: mocap}
truth:
  obstacles: [[2.6, 1.3, 0.15]]
  people:
    - {path: [[1.7, -4.0], [1.7, 4.0]], speed: 1.2, start: 4.0, every: 17.0}
    - {path: [[7.0, -1.2], [3.0, -1.2, 6.0], [-2.0, -1.2]], speed: 1.0, start: 9.0, every: 30.0}
    - {path: [[3.9, 3.5], [3.9, -3.5]], speed: 0.4, start: 20.0, every: 45.0, radius: 0.25}
agents:
  robot1:
    start: [0.46, 0.0, 0.0]
    slot: [0.46, 0.0]
    truth: {delay: 0.1, lag: 0.1, noise: [0.002, 0.002, 0.01]}
  robot2:
    start: [-0.23, 0.4, 0.0]
    slot: [-0.23, 0.4]
    truth: {delay: 0.1, lag: 0.1, noise: [0.002, 0.002, 0.01]}
  robot3:
    start: [-0.23, -0.4, 0.0]
    slot: [-0.23, -0.4]
    truth: {delay: 0.1, lag: 0.1, noise: [0.002, 0.002, 0.01]}
