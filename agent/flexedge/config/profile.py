"""[profile] and [building]: how the profile is scored, and the building's properties."""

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
    decay_per_week: float = Field(
        0.3,
        ge=0,
        description="How fast past events lose weight in HPLRB (historical peak-load reduction "
        "behaviour), the score of the site's record in events: by exp(−this × weeks). Raise it "
        "to favour recent events.",
    )
    full_duration_min: float = Field(
        15,
        gt=0,
        description="An event this long counts in full in HPLRB, and a shorter one pro rata. Raise "
        "it to favour long events.",
    )
    notice_weights: tuple[_Weight, _Weight, _Weight] = Field(
        (1.0, 1.5, 2.0),
        description="The weights in HPLRB of day-ahead, short-notice and real-time events. Set "
        "them to how your programme values each.",
    )
    least_delivery: float = Field(
        0.8,
        ge=0,
        le=1,
        description="An event with no `feedback` adds nothing to HPLRB if it delivered less than "
        "this share of its committed kW. Match it to your programme's threshold.",
    )
    uncommitted_feedback: float = Field(
        5,
        ge=0,
        le=5,
        description="The rating in HPLRB, from 0 to 5, of an event with neither `feedback` nor "
        "`committed_kw`. Lower it to give such events less credit.",
    )
    hvac_weight: _Weight = Field(
        0.5,
        description="The weight of the HVAC's share of the load in CPLRP (current peak-load "
        "reduction potential), the score of the site's flexible load. Raise it if more of the "
        "HVAC load can be shed.",
    )
    ev_weight: _Weight = Field(
        0.5,
        description="The weight of EV charging's share of the load in CPLRP. Set it to 0 if "
        "charging cannot be curtailed.",
    )
    hplrb_cuts: _Cuts = Field(
        (2.0, 4.0),
        description="HPLRB is tagged `low` up to the first value and `high` from the second. Lower "
        "them if events are rare. Cuts in the aggregator's `guidance` take precedence.",
    )
    cplrp_cuts: _Cuts = Field(
        (0.14, 0.21),
        description="CPLRP is tagged `low` up to the first value and `high` from the second. "
        "Rescale them if you change its weights. Cuts in `guidance` take precedence.",
    )
    load_level_cuts: _Cuts = Field(
        (0.3, 0.7),
        description="An hour's load, scaled from 0 to 1 over the coming 24 hours, is tagged `low` "
        "up to the first value and `high` from the second. Raise the second to tag fewer hours "
        "as `high`. Cuts in `guidance` take precedence.",
    )
    clcrp_levels_down: tuple[_Levels, _Levels, _Levels, _Levels] = Field(
        (1, 1, 1, 2),
        description="CLCRP (comprehensive low-carbon regulation potential) rates each hour on five "
        "levels. These are the levels that an hour drops from `highest` for middle load, middle "
        "CPLRP, middle HPLRB and low HPLRB. Raise one to make that factor count for more.",
    )
    temperature_cuts: _Cuts = Field(
        (1.0, 3.0),
        description="Temperature sensitivity, in % of load per °C and ignoring its sign, is tagged "
        "`low` up to the first value and `high` from the second. Set them to suit your climate.",
    )
    price_cuts: _Cuts = Field(
        (0.05, 0.15),
        description="Price sensitivity, in % less load per % higher price, is tagged `low` up to "
        "the first value and `high` from the second. Set them to suit your tariff.",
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
        None,
        ge=0,
        le=500,
        description="Mean daily cooling load, as thermal energy and not electricity.",
    )
    year_built: float | None = Field(None, ge=1000, le=2200, description="When it was completed.")
    peak_ratio: float | None = Field(
        None,
        ge=0,
        le=24,
        description="The range of a summer weekday's hourly cooling load, divided by its mean.",
    )
    surface_to_volume_per_m: float | None = Field(
        None, ge=0, le=5, description="The area of walls and roof over the volume."
    )

    @property
    def features(self) -> dict[str, float]:
        """The features that are set, by name."""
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
        None,
        description="A CSV of tested buildings from which to estimate this one's response, in "
        "place of the built-in six.",
    )
    peers_alpha: float = Field(
        3,
        ge=0,
        allow_inf_nan=True,
        description="How strongly similar peers are favoured: 0 takes the mean of all, and `inf` "
        "only the most similar.",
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
