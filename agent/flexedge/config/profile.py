"""[profile] and [building]: the scores, and what kind of building earns them."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PrivateAttr

from flexedge.config.table import LocalPath, Table
from flexedge.messages.guidance import TestedBuilding


def _ascending(cuts: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= cuts[0] < cuts[1]:
        raise ValueError("must be two ascending numbers from 0, such as [0.3, 0.7]")
    return cuts


_Cuts = Annotated[tuple[float, float], AfterValidator(_ascending)]
_Weight = Annotated[float, Field(ge=0, le=100)]
_Levels = Annotated[int, Field(ge=0, le=4)]


class ProfileSettings(Table):
    decay_per_week: float = Field(0.3, ge=0, description="How fast an event fades from HPLRB.")
    full_duration_min: float = Field(15, gt=0, description="An event this long counts in full.")
    notice_weights: tuple[_Weight, _Weight, _Weight] = Field(
        (1.0, 1.5, 2.0), description="Weights of day-ahead, short-notice and real-time events."
    )
    least_delivery: float = Field(
        0.8, ge=0, le=1, description="An unrated event under this share of its bid is rated 0."
    )
    uncommitted_feedback: float = Field(
        5, ge=0, le=5, description="The rating of an event with neither `feedback` nor a bid."
    )
    hvac_weight: _Weight = Field(0.5, description="The weight of the HVAC's share in CPLRP.")
    ev_weight: _Weight = Field(0.5, description="The weight of EV charging's share in CPLRP.")
    hplrb_cuts: _Cuts = Field(
        (2.0, 4.0), description="Where HPLRB's tag turns middle, and high, without `guidance`."
    )
    cplrp_cuts: _Cuts = Field(
        (0.14, 0.21), description="Where CPLRP's tag turns middle, and high, without `guidance`."
    )
    load_level_cuts: _Cuts = Field(
        (0.3, 0.7), description="Where the load level turns middle, and high, without `guidance`."
    )
    clcrp_levels_down: tuple[_Levels, _Levels, _Levels, _Levels] = Field(
        (1, 1, 1, 2),
        description="CLCRP levels lost for middle load, middle CPLRP, middle HPLRB and low HPLRB.",
    )
    temperature_cuts: _Cuts = Field(
        (1.0, 3.0), description="Where temperature sensitivity turns middle, and high, in % per °C."
    )
    price_cuts: _Cuts = Field(
        (0.05, 0.15), description="Where price sensitivity turns middle, and high, in % per %."
    )


class BuildingFeatures(Table):
    """The nine features by which Triolo et al. compare buildings. Any may be left out."""

    floor_area_m2: float | None = Field(None, ge=1, le=1e7, description="Conditioned floor area.")
    lab_share: float | None = Field(
        None, ge=0, le=1, description="The share of the floor area that is laboratories."
    )
    classroom_share: float | None = Field(
        None, ge=0, le=1, description="The share of the floor area that is classrooms."
    )
    library_share: float | None = Field(
        None, ge=0, le=1, description="The share of the floor area that is libraries."
    )
    office_share: float | None = Field(
        None, ge=0, le=1, description="The share of the floor area that is offices."
    )
    cooling_mj_per_m2_day: float | None = Field(
        None, ge=0, le=500, description="Mean daily cooling, as heat and not as electricity."
    )
    year_built: float | None = Field(None, ge=1000, le=2200, description="When it was completed.")
    peak_ratio: float | None = Field(
        None,
        ge=0,
        le=24,
        description="A summer weekday's highest hour of cooling less its lowest, over its mean.",
    )
    surface_to_volume_per_m: float | None = Field(
        None, ge=0, le=5, description="The area of walls and roof over the volume."
    )

    @property
    def features(self) -> dict[str, float]:
        """Those that are given, by name."""
        given = {name: getattr(self, name) for name in BuildingFeatures.model_fields}
        return {name: value for name, value in given.items() if value is not None}


class BuildingSettings(BuildingFeatures):
    use: str | None = Field(
        None, max_length=64, description="What it is for, such as `office` or `healthcare`."
    )
    location: str | None = Field(
        None, max_length=64, description="A region, feeder or climate zone to be grouped by."
    )
    pv_kw: float = Field(0, ge=0, description="The rated power of its solar panels.")
    storage_kwh: float = Field(0, ge=0, description="The capacity of its battery.")
    peers: LocalPath | None = Field(
        None, description="A CSV of tested buildings to borrow from, in place of the built-in six."
    )
    peers_alpha: float = Field(
        3,
        ge=0,
        allow_inf_nan=True,
        description="How much nearer peers count: 0 takes their mean, and `inf` the nearest.",
    )
    _tested: tuple[TestedBuilding, ...] = PrivateAttr(())

    def with_tested(self, tested: Iterable[TestedBuilding]) -> Self:
        """A copy that holds the rows of the `peers` file, since the core opens no files."""
        copy = self.model_copy()
        copy._tested = tuple(tested)
        return copy

    @property
    def tested(self) -> tuple[TestedBuilding, ...]:
        """The buildings in `peers`."""
        return self._tested
