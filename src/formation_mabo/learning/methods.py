"""The learners by name."""

from formation_mabo.learning.fitting import Identifier
from formation_mabo.learning.learner import Learner
from formation_mabo.learning.mabo import Mabo
from formation_mabo.learning.paper import Independent, Paper

LEARNERS: dict[str, type[Learner]] = {
    "mabo": Mabo,
    "paper": Paper,
    "independent": Independent,
    "identify": Identifier,
}
