"""What a reader has to say about one set."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._base.errors import InputError


@dataclass
class Remarks:
    """Notes and warnings go with every result. Readings say what each column became, and only `show` prints them."""

    label: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def as_whole(self, what: str) -> Iterator[None]:
        """Around the reading of nested values, any of which may be missing or of a wrong kind."""
        try:
            yield
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(f"{self.label} is not {what}: it lacks or garbles {error}.") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}")
