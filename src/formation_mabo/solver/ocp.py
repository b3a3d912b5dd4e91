"""An optimal control problem in discrete time, as CasADi expressions: all that the solver needs to know."""

from dataclasses import dataclass

from formation_mabo.arrays import Array
from formation_mabo.symbolic import Expression


@dataclass(frozen=True)
class StageCost:
    value: Expression
    hessian: Expression
    """Positive semi-definite, over (u, x)."""


@dataclass(frozen=True, eq=False)
class Ocp:
    horizon: int
    x: Expression
    u: Expression
    p: Expression
    """Parameters, which may differ from stage to stage."""
    columns: dict[str, slice]
    """Where each named parameter is in `p`."""
    dynamics: Expression
    """The next `x`."""
    running: StageCost
    terminal: StageCost
    excess: Expression
    """Soft constraints: each is to be at most zero."""
    bounded_inputs: int
    """The first so many inputs have bounds."""
    input_rows: Array
    """(row, input). The size of each row's product with `u` is held within `input_row_limits`."""
    input_row_limits: Array
    least_excess: float = -1e3
    """No excess is ever below this."""
