"""The package's exceptions. Those that carry a ticket are in `format/resumable_errors.py`."""


class BeaconError(Exception):
    """The base of everything that this package raises on purpose."""


class MalformedIdError(BeaconError, ValueError):
    """An argument is not the hexadecimal id or hash that it must be."""


class UsageError(ValueError):
    """The arguments contradict each other, or the link that they are about."""


class VerificationError(BeaconError):
    """The data is malformed or fails a check. Fetching it again will not help."""


class TransportError(BeaconError):
    """The data could not be fetched. Trying again later may help."""


class RefusedError(BeaconError):
    """The beacon said no. `code` names the cause; `retry_after` is in seconds, if waiting helps."""

    def __init__(self, message: str, code: str = "refused", retry_after: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.retry_after = retry_after


class FailedError(BeaconError):
    """The round was aborted, or the request failed or was cancelled. There will be no bits."""

    def __init__(self, message: str, round: int | None = None) -> None:
        super().__init__(message)
        self.round = round

    @property
    def signed(self) -> bool:
        """Whether an abort pulse says so. If not, it is only the server's word."""
        return self.round is not None


class NotCertifiedError(BeaconError):
    """Certified bits were demanded, but the source is a simulator or a replay."""


class NotFairError(BeaconError):
    """Fair bits were demanded, but nothing shows that the operator could not steer these."""


class StaleError(BeaconError):
    """Fresh bits were demanded, but the round is older than that."""


def needs_full_install(what: str) -> str:
    return (
        f"{what} is not part of bellbeacon-client. The full install has it: run "
        "`pip uninstall bellbeacon-client`, then `pip install .` at the top of the repository"
    )
