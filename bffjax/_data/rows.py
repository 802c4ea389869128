"""What one row of a measurement says. Its value and covariance stand beside it,
in `DatasetCore`.
"""

from dataclasses import dataclass, replace

from .._expansion.spins.vector import IN_F

ANGLES = ("cos_theta_l", "cos_theta_v", "chi")
EVERYWHERE = (-1e30, 1e30)


@dataclass(frozen=True)
class Point:
    """A form factor at one value of `variable`, which is "q2", "w", or "E" for the daughter's
    energy.
    """

    channel: str | None
    name: str
    variable: str

    def __str__(self) -> str:
        return f"{self.channel}:{self.name}" if self.channel else self.name


class Curved:
    """A function of several form factors at one point, which is not linear in them."""


@dataclass(frozen=True)
class Norm(Curved):
    """F(w) of a vector daughter: the root of a weighted sum of squares of its form factors."""

    channel: str | None
    variable: str
    name = "F"

    def __str__(self) -> str:
        return str(Point(self.channel, self.name, self.variable))


@dataclass(frozen=True)
class Ratio(Curved):
    """One form factor over another, at the same q2 or w."""

    top: Point
    bottom: Point

    @property
    def channel(self) -> str | None:
        return self.top.channel if self.top.channel == self.bottom.channel else None

    @property
    def name(self) -> str:
        if self.top.name.endswith(" hA1"):
            return self.top.name.removesuffix(" hA1")
        return f"{self.top.name} / {self.bottom.name}" if self.channel else str(self)

    @property
    def variable(self) -> str:
        return self.top.variable

    def __str__(self) -> str:
        if self.top.name.endswith(" hA1"):
            return str(self.top).removesuffix(" hA1")
        return f"{self.top} / {self.bottom}"


@dataclass(frozen=True)
class Bin:
    """A rate or an angular coefficient, integrated over a bin.

    Attributes:
        kind: "branching_fraction"; "width", in GeV; or a ratio to a rate: "fraction", "R" or, for
            the same bin and lepton, "average". Or "ratio", to the rate of the channel `over`.
        whole, whole_lepton: In a ratio, the range and the lepton of the rate below the line.
        parent: The charge mode; None for the channel's own.
        lifetime, factor: The user's own, in place of the mode's; or None.
        quantity: What is integrated: "Gamma", or a name of `angular`, with the experiments' sign.
    """

    channel: str | None
    kind: str
    variable: str
    edges: tuple[float, float]
    lepton: str
    whole: tuple[float, float]
    whole_lepton: str
    parent: str | None
    lifetime: tuple[float, float] | None
    factor: float | None
    quantity: str = "Gamma"
    over: str | None = None

    @property
    def absolute(self) -> bool:
        """Whether it is proportional to |V|^2."""
        return self.kind in ("branching_fraction", "width")

    @property
    def is_rate(self) -> bool:
        return self.quantity == "Gamma"

    @property
    def decay(self) -> tuple[str | None, str | None, str]:
        return self.channel, self.parent, self.lepton

    @property
    def rates(self) -> tuple["Bin", ...]:
        """Of a ratio between channels, the widths above and below the line. Of any other row,
        itself.
        """
        if self.over is None:
            return (self,)
        above = replace(self, kind="width", whole=EVERYWHERE, over=None)
        return above, replace(above, channel=self.over, edges=self.whole)

    def __str__(self) -> str:
        what = f"over {self.over}" if self.over else self.kind if self.is_rate else self.quantity
        return f"{self.channel or ''} {what}".strip()


PointRow = Point | Ratio | Norm
Row = PointRow | Bin


def points_in(row: Row) -> tuple[Point, ...]:
    """The form factors that a row names."""
    if isinstance(row, Norm):
        return tuple(Point(row.channel, name, row.variable) for name in IN_F)
    if isinstance(row, Ratio):
        return (row.top, row.bottom)
    if isinstance(row, Point):
        return (row,)
    return ()


def channels_in(row: Row) -> tuple[str | None, ...]:
    return tuple(each.channel for each in (row.rates if isinstance(row, Bin) else points_in(row)))
