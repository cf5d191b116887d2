"""Every error that flowcheck raises on purpose."""


class FlowcheckError(Exception):
    """The root of flowcheck's errors."""


class InputError(FlowcheckError, ValueError):
    """Bad input. The message names the place and the cause."""


class LimitError(InputError):
    """Input past a stated limit."""


class UndecidedError(FlowcheckError):
    """The time ran out, or the chosen method cannot settle the case."""


class InternalError(FlowcheckError):
    """A fault of ours, such as a certificate that the checker refuses."""
