"""The failures that are reported to users without a traceback."""


class FormationError(Exception):
    """Something went wrong, and the message says what. Exit status 1."""

    exit_status = 1


class InputError(FormationError):
    """A file, flag or parameter is wrong, and nothing was started. Exit status 2."""

    exit_status = 2


class SolverUnavailable(FormationError):
    """acados cannot be found, or its code cannot be generated or compiled."""


class NodeLost(FormationError):
    """A node or a robot never appeared, died or stopped answering."""


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
