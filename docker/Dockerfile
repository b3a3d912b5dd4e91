FROM ros:jazzy

RUN apt-get update \
 && apt-get install -y --no-install-recommends build-essential python3-venv ros-jazzy-rviz2 \
 && rm -rf /var/lib/apt/lists/*

WORKDIR /ws
COPY . src/formation_mabo

# The acados wheel brings its own CasADi, so it gets a virtual environment; ROS is seen through it.
RUN python3 -m venv --system-site-packages /opt/venv \
 && /opt/venv/bin/pip install --no-cache-dir "setuptools<80" "./src/formation_mabo[acados,bags,test]" \
 && /opt/venv/bin/pip uninstall --yes formation_mabo

# Run by that Python, colcon makes the nodes use it too.
RUN . /opt/ros/jazzy/setup.sh && /opt/venv/bin/python -m colcon build

ENV PATH=/opt/venv/bin:/ws/install/formation_mabo/lib/formation_mabo:$PATH
ENTRYPOINT ["/bin/bash", "-c", "source /ws/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "formation_mabo", "triangle.launch.py"]
