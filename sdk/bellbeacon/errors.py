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
    """The beacon refused the request.

    Attributes:
        code: The cause, such as "rate_limited" or "key_required".
        retry_after: How many seconds to wait before a retry, or None if waiting does not help.
    """

    def __init__(self, message: str, code: str = "refused", retry_after: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.retry_after = retry_after


class FailedError(BeaconError):
    """The round was aborted, or the request failed or was cancelled. There will be no bits.

    Attributes:
        round: The aborted round's number, or None if no signed pulse reports the failure.
    """

    def __init__(self, message: str, round: int | None = None) -> None:
        super().__init__(message)
        self.round = round

    @property
    def signed(self) -> bool:
        """Whether an abort pulse says so. Otherwise the server's claim is unsigned."""
        return self.round is not None


class NotCertifiedError(BeaconError):
    """Certified bits were required, but the source is a simulator or a replay."""


class NotFairError(BeaconError):
    """Fair bits were required, but nothing shows that the operator could not steer these."""


class StaleError(BeaconError):
    """The round is older than `max_age` allows."""


def needs_full_install(what: str) -> str:
    return (
        f"{what} is not part of bellbeacon-client. The full install has it: run "
        "`pip uninstall bellbeacon-client`, then `pip install .` at the top of the repository"
    )
