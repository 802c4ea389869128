"""What a reader has to say about one set."""

from dataclasses import dataclass, field

from .._base.errors import InputError


@dataclass
class Remarks:
    """Notes and warnings go with every result. Readings say what each column became, and only `show` prints them."""

    label: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}")
