"""What RViz is given to draw."""

from fleets import burgers_in_line
from support import fleet_of
from visualization_msgs.msg import Marker

from formation_mabo.ros.nodes.markers import Scene, markers


def test_words_stand_less_than_a_letters_height_apart():
    scene = Scene(poses={"robot1": (0.0, 0.0, 0.0)}, text="episode 3 of 8")
    texts = [m for m in markers(fleet_of(burgers_in_line()), scene).markers if m.type == Marker.TEXT_VIEW_FACING]
    assert len(texts) == 2 and all(0 < text.scale.x < text.scale.z for text in texts)
