"""Small pieces of the sentences that users read."""

from collections.abc import Iterable, Mapping


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    """In quotes, on one line and of bounded length."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else f"{whole[:57]}...")


def listed(texts: Iterable[str], limit: int = 5) -> str:
    return _joined([quoted(text) for text in texts], limit)


def with_counts(counts: Mapping[str, int], limit: int = 5) -> str:
    return _joined([f"{quoted(text)} ({count:,})" for text, count in counts.items()], limit)


def _joined(items: list[str], limit: int) -> str:
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
