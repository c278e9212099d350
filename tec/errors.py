"""The errors that this project raises on purpose. Each message says what to change."""


class TecError(Exception):
    """The base of them all."""


class SettingsError(TecError):
    """A flag or a `TEC_*` variable cannot be used."""


class InputError(TecError):
    """A request or a file cannot be used as it is. Nothing of it was stored."""


class NotFoundError(TecError):
    """There is no such worker, template or market."""


class StoreError(TecError):
    """Redis did not do what was asked."""


class StoreUnavailableError(StoreError):
    """Redis cannot be reached, or did not answer in time. Every call is safe to repeat."""


class StoreRefusedError(StoreError):
    """Redis answers but takes no writes: it is full, read-only, or cannot reach its disk."""


class StoreFormatError(StoreError):
    """The stored data was written by a newer release."""
