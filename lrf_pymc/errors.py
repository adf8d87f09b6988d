"""The error and the warning that users are meant to see."""


class LrfError(ValueError):
    """Bad input. The message is one line that names the cause and the cure."""


class LrfWarning(UserWarning):
    """A result that was produced but should be doubted."""


def reason(error: BaseException) -> str:
    """Any error, in a line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]
