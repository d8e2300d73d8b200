"""Results that other packages derive from an object, kept for as long as it lives.

A `WeakKeyDictionary` would do the same, but its callbacks swallow the exception of any signal
handler that runs within them.
"""

from typing import Any


class _Memo(dict[object, Any]):
    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # what can be derived again is neither pickled nor copied


def memo_of(owner: object) -> dict[object, Any]:
    """The owner's own dictionary. Its values should not refer back to the owner."""
    memo: _Memo = vars(owner).setdefault("_memo", _Memo())
    return memo
