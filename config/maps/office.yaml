# Two rooms with desks, 7.2 by 4.2 m in all. The door between them is 0.7 m wide.
image: office.png
resolution: 0.05
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
