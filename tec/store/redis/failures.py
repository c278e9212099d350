"""Turning a failure of Redis into one of our errors, with a message that says what to change."""

from ssl import SSLCertVerificationError

from redis import exceptions

from tec.errors import (
    StoreError,
    StoreMovingError,
    StoreRefusedError,
    StoreUnavailableError,
    StoreVersionError,
)

FAILURES = (exceptions.RedisError, OSError)
_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host name and an IP address that do not match.


def explain(error: BaseException, address: str, timeout_seconds: float) -> StoreError:
    """Return the `StoreError` that stands for one of `FAILURES`."""
    # A server that does not know AUTH repeats its arguments, which are the user and the password.
    redis, text = f"Redis at {address}", str(error).partition(", with args beginning with")[0]
    if isinstance(error, TimeoutError):
        return StoreUnavailableError(f"{redis} did not answer within {timeout_seconds:g} s.")
    if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
        return StoreError(f"{redis} refused the user or password in TEC_REDIS_URL: {text}")
    cause = error.__context__
    if isinstance(cause, SSLCertVerificationError) and cause.verify_code in _WRONG_NAME:
        return StoreUnavailableError(
            f"{redis} has a certificate for another name: {cause.verify_message} Use that name "
            "(in a Cluster, set cluster-preferred-endpoint-type to hostname), or add "
            "ssl_check_hostname=false to TEC_REDIS_URL."
        )
    if isinstance(error, exceptions.OutOfMemoryError):
        return StoreRefusedError(
            f"{redis} is full. Give it more memory (maxmemory), then send this again."
        )
    if isinstance(error, exceptions.ReadOnlyError):
        return StoreRefusedError(f"{redis} is read-only. Point TEC_REDIS_URL at the master.")
    if text.startswith(("MISCONF", "NOREPLICAS")):
        return StoreRefusedError(f"{redis} takes no writes: {text}")
    if "unexpected symbol near '#'" in text:  # The first line of each of our scripts.
        return StoreVersionError(
            f"{redis} is older than version 7.0. Use Redis 7.0 or later, or Valkey."
        )
    if isinstance(error, exceptions.NoScriptError):
        return StoreUnavailableError(
            f"{redis}, or a replica that it waits for, was too slow to load a script within "
            f"{timeout_seconds:g} s. Send this again."
        )
    if isinstance(error, exceptions.TryAgainError):
        return StoreMovingError(f"{redis} is moving a hash slot between masters. Try again.")
    redirect = isinstance(error, exceptions.AskError | exceptions.ClusterCrossSlotError)
    if redirect and "+cluster" not in address:
        return StoreError(f"{redis} is a Cluster. Start TEC_REDIS_URL with redis+cluster://.")
    return StoreUnavailableError(f"{redis} is unavailable: {text}")
