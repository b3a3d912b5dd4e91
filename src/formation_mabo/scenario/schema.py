"""The keys of a scenario. `Mission` is everything but `truth`: all that controllers and learners get."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from formation_mabo.scenario.fields import AnyCase, Count, NonNegative, Number, Pair, Pose, Positive, Section

FORMAT_VERSION = 1
MAX_AGENTS = 1000
MAX_NEIGHBOURS = 32
MAX_HORIZON = 200
MAX_STEPS = 1_000_000
MAX_RECORD = 20_000_000
MAX_EPISODES = 10_000

BaseName = Annotated[Literal["turtlebot3_burger", "turtlebot3_waffle", "turtlebot4"], AnyCase]
Scheme = Literal["parametric", "modified", "dual", "centralised"]
Ranges = dict[str, Pair | None]


def _scheme(value: Any) -> Any:
    return value.strip().lower().replace("centralized", "centralised") if isinstance(value, str) else value


class ReferenceSettings(Section):
    pose: Pose = Field((0.0, 0.0, 0.0), description="The formation frame at t = 0: x, y, yaw.")
    velocity: Pair = Field((0.0, 0.0), description="Its constant speed (m/s) and turn rate (rad/s).")


class ControllerSettings(Section):
    scheme: Annotated[Scheme, BeforeValidator(_scheme)] = Field(
        "parametric", description="Which of the paper's four controllers runs."
    )
    horizon: Count = Field(15, ge=1, le=MAX_HORIZON, description="Prediction steps N.")
    discount: Positive = Field(0.99, le=1, description="Discount of a step; `parametric` only.")
    terminal: NonNegative = Field(5.0, description="Terminal cost over the state part of the stage cost.")
    smoothing: NonNegative = Field(1.0, description="Weight M on the change of a neighbour's copy.")


class CoordinationSettings(Section):
    rule: Annotated[Literal["admm", "dual_ascent"], AnyCase] = Field(
        "admm", description="How multipliers are updated. `dual_ascent` is the paper's."
    )
    rounds: Count | None = Field(
        None, ge=1, le=100_000, description="Most rounds in a step: 4, or 200 with multipliers from zero."
    )
    tolerance: NonNegative = Field(
        1e-3, description="Rounds end once the residual is below this, in metres. 0 runs them all."
    )
    gain: Positive | None = Field(
        None, description="ADMM's penalty or dual ascent's step size. By default it follows the weights."
    )
    multipliers: Annotated[Literal["shifted", "zero"], AnyCase] | None = Field(
        None, description="Where a step starts: `shifted` for ADMM, `zero` for dual ascent."
    )


class LearningSettings(Section):
    parameters: Ranges | None = Field(
        None, description="Tune only these, each within `[low, high]`, or its usual range if left empty."
    )
    identify: bool = Field(True, description="`mabo` fits each agent's model to its own data.")
    abort_factor: Positive = Field(
        2.0, gt=1, description="An episode ends once it has cost this many times the first one."
    )
    patience: Count | None = Field(
        None, ge=1, description="Stop after this many episodes in a row that gain less than 0.2%."
    )
    lookahead: Count = Field(
        1, ge=1, le=5, description="Horizon H of the acquisition of `paper` and `independent`; 1 is EI."
    )


class AgentSettings(Section):
    start: tuple[Number, ...] = Field(description="The state at step 0.")
    slot: tuple[Number, ...] = Field(description="The place in the formation frame; `lti`: the target of x1.")
    bounds: Pair | None = Field(None, description="`lti`: lower and upper bound on x1.")
    model: dict[str, Any] = Field({}, description="What the controller believes. The plant sets the keys.")
    tune: Ranges | None = Field(None, description="Replaces `learning.parameters` for this agent.")


class Mission(Section):
    version: Count = Field(FORMAT_VERSION, ge=1, description="Format version.")
    plant: str = Field(description="Plugin name: `unicycle`, `lti`, or one from another package.")
    dt: Positive = Field(ge=1e-4, le=3600, description="Control period in seconds.")
    steps: Count = Field(ge=1, le=MAX_STEPS, description="Steps in an episode.")
    input_limits: tuple[Positive, ...] = Field(description="Symmetric bounds on the commands.")
    reference: ReferenceSettings = Field(default_factory=ReferenceSettings)
    graph: Any = Field("complete", description="`complete`, `ring` (file order) or edges `[[a, b], ...]`.")
    cost: dict[str, Any] = Field(description="Weights of the score, and the controllers' first weights.")
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    coordination: CoordinationSettings = Field(default_factory=CoordinationSettings)
    learning: LearningSettings = Field(default_factory=LearningSettings)
    agents: dict[str, AgentSettings] = Field(description="By name; a name is also a ROS namespace.")
