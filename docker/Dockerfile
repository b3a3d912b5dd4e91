FROM ros:jazzy

RUN apt-get update \
 && apt-get install -y --no-install-recommends build-essential python3-venv ros-jazzy-rviz2 \
 && rm -rf /var/lib/apt/lists/*

WORKDIR /ws
COPY . src/formation_mabo

# The acados wheel brings its own CasADi, so it gets a virtual environment; ROS is seen through it.
RUN python3 -m venv --system-site-packages /opt/venv \
 && /opt/venv/bin/pip install --no-cache-dir "./src/formation_mabo[acados,bags,test]"

# Run by that Python, colcon makes the nodes use it too. `ros2` stays on the system's.
RUN . /opt/ros/jazzy/setup.sh && /opt/venv/bin/python -m colcon build

ENV PATH=/opt/venv/bin:$PATH
ENTRYPOINT ["/bin/bash", "-c", "source /ws/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "formation_mabo", "triangle.launch.py"]
