"""The errors that this project raises on purpose. Each message says what to change."""


class TecError(Exception):
    """The base class of every error in this module."""


class SettingsError(TecError):
    """A flag or a `TEC_*` variable cannot be used."""


class InputError(TecError):
    """A request or a file is invalid. None of its data was stored."""


class NotFoundError(TecError):
    """The named worker, template, market or rollout does not exist."""


class ConflictError(TecError):
    """The change conflicts with a rollout."""


class ArchiveError(TecError):
    """The archive cannot be read or written."""


class WrongArchiveError(ArchiveError):
    """The folder is not the archive of this store."""


class StoreError(TecError):
    """The base class of errors from the Redis store."""


class StoreUnavailableError(StoreError):
    """Redis cannot be reached, or did not answer in time. Every call is safe to repeat."""


class StoreMovingError(StoreUnavailableError):
    """A Cluster is moving the keys of a call from one master to another."""


class StoreChangedError(StoreUnavailableError):
    """Redis restarted, failed over, was flushed or was resharded in the middle of a long task."""


class StoreVersionError(StoreError):
    """The Redis server is too old."""


class StoreRefusedError(StoreError):
    """Redis answers but refuses writes: it is full, read-only, or cannot write to its disk."""


class StoreRestoringError(StoreError):
    """A backup is being restored, or a restore was interrupted."""


class StoreFormatError(StoreError):
    """The stored data was written by a newer release."""


class ClockError(StoreError):
    """This machine's clock disagrees with Redis's, or with the time of the store's last use."""


class ApiError(TecError):
    """The service answered the client with an error.

    Attributes:
        status: The HTTP status code.
        detail: The service's description of the error.
    """

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.status}: {self.detail}"


class ServiceUnreachableError(TecError):
    """The client got no answer from the service, even after retrying."""
