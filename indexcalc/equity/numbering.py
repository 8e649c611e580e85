"""A number for each share that has been a member, so that a basket can be an array that suits every table."""

from datetime import date
from threading import Lock

Share = str | tuple[str, date]  # a name, with the date before which its events are spent if there is one


class _Numbers(dict[Share, int]):
    def __missing__(self, share: Share) -> int:
        with _LOCK:
            SHARES.append(share)
            return self.setdefault(share, len(SHARES) - 1)


_LOCK = Lock()
SHARES: list[Share] = []
NUMBERS = _Numbers()
