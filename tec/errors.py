"""The errors that this project raises on purpose. Each message says what to change."""


class TecError(Exception):
    """The base of them all."""


class SettingsError(TecError):
    """A flag or a `TEC_*` variable cannot be used."""


class InputError(TecError):
    """A request or a file cannot be used as it is. Nothing of it was stored."""


class NotFoundError(TecError):
    """There is no such worker, template or market."""


class ConflictError(TecError):
    """The change would upset a rollout."""


class ArchiveError(TecError):
    """The archive cannot be read or written."""


class StoreError(TecError):
    """Redis did not do what was asked."""


class StoreUnavailableError(StoreError):
    """Redis cannot be reached, or did not answer in time. Every call is safe to repeat."""


class StoreRefusedError(StoreError):
    """Redis answers but takes no writes: it is full, read-only, or cannot reach its disk."""


class StoreRestoringError(StoreError):
    """A backup is being restored, or its restore was cut short."""


class StoreFormatError(StoreError):
    """The stored data was written by a newer release."""


class ApiError(TecError):
    """The service answered the client with an error."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.status}: {self.detail}"


class ServiceUnreachableError(TecError):
    """The client got no answer, however often it tried."""
