"""The package's errors."""


class PPRError(ValueError):
    """A model or an option that cannot be handled. The message names the cause and a remedy."""


class ScaleError(PPRError):
    """The model's numbers range beyond what a MILP can hold."""


class StaleRelaxationError(PPRError):
    """The model changed after it was transformed, so a solve could give a wrong answer."""
