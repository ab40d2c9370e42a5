"""Small pieces of English."""


def counted(count: int, noun: str) -> str:
    """Such as "1 lag" or "4 lags"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
