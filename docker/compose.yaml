x-image: &image
  build: {context: .., dockerfile: docker/Dockerfile}
  image: formation_mabo
  init: true
  # Fast DDS talks through shared memory.
  shm_size: 512m

services:
  demo:
    <<: *image
    volumes: [../runs:/ws/runs]
  test:
    <<: *image
    working_dir: /ws/src/formation_mabo
    command: [python, -m, pytest]
  rviz:
    <<: *image
    environment: [DISPLAY]
    volumes: [../runs:/ws/runs, /tmp/.X11-unix:/tmp/.X11-unix]
    command: [ros2, launch, formation_mabo, fleet.launch.py, "scenario:=turtlebots", "rehearse:=true", "arm:=true", "rviz:=true"]
