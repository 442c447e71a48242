"""An ONNX forecasting model, and the model card stored in its metadata."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, Field, ValidationError, field_validator

from flexedge.arrays import Floats
from flexedge.errors import explain
from flexedge.signals import Signal
from flexedge.site.baseline.conformal import LEAD_BUCKETS_H
from flexedge.site.baseline.days import HORIZON_H
from flexedge.site.baseline.features import (
    FEATURES_VERSION,
    FIRST_RELEASED_VERSION,
    Features,
    example_features,
)
from flexedge.site.baseline.last_year import HourlyLoads
from flexedge.stats.quantiles import QUANTILES

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

METADATA_KEY = "flexedge"
#: A model whose inputs have an axis of this name is given only the hours that are wanted.
HOURS_AXIS = "hours"


class UnusableModelError(Exception):
    """The text says why this release cannot run a model."""


class LastYear(BaseModel, frozen=True, allow_inf_nan=False):
    """As `HourlyLoads`, with None for an hour that is not known."""

    signal: str
    end_hour: int = Field(ge=0, lt=2**31)
    kw: list[Annotated[float, Field(gt=-1e12, lt=1e12)] | None]


class ModelCard(BaseModel, frozen=True, allow_inf_nan=False):
    format: Literal[1] = 1
    name: str
    features_version: int = FEATURES_VERSION
    step_min: Literal[60] = 60
    quantiles: list[float] = QUANTILES.tolist()
    #: The channels of `past`, beside the load.
    signals: list[Signal] = []
    #: The period of this site's data that it was trained on, which calibration skips.
    trained_on: tuple[AwareDatetime, AwareDatetime] | None = None
    #: Out-of-sample scores that start the calibration, as [lead bucket][sample][quantile].
    residuals: list[list[list[float]]] = []
    #: The load of the site that it was trained for, so that a new gateway knows last year.
    last_year: LastYear | None = None
    credit: str = ""

    @field_validator("residuals")
    @classmethod
    def _cover_all_leads(cls, residuals: list[list[list[float]]]) -> list[list[list[float]]]:
        widths = {len(row) for window in residuals for row in window}
        if len(residuals) not in (0, len(LEAD_BUCKETS_H)) or widths - {len(QUANTILES)}:
            raise ValueError("need a window for each range of leads, and a score for each quantile")
        return residuals


class Model:
    def __init__(
        self, session: "InferenceSession", source: str, digest: str, fallback: "Model | None"
    ) -> None:
        """Checks the card and tries the model once; raises UnusableModelError."""
        #: Where it came from, for messages.
        self.source = source
        #: Tells models apart by content: two trainings give two models of one name.
        self.digest = digest
        #: Used whenever this model's output is unusable.
        self.fallback = fallback
        self._session = session
        self._inputs = {one.name: HOURS_AXIS in one.shape for one in session.get_inputs()}
        card = self._read_card()
        #: The card's residuals, moved out of it since arrays take a tenth of the memory.
        self.residuals = [np.array(window, np.float32) for window in card.residuals]
        self.last_year = HourlyLoads()
        if year := card.last_year:
            self.last_year = HourlyLoads(year.end_hour, {year.signal: np.array(year.kw, float)})
        self.card = card.model_copy(update={"residuals": [], "last_year": None})
        self._try_once()

    def predict(self, features: Features, hours: int = HORIZON_H) -> Floats:
        """Quantiles of hourly load in kW, as [hours, QUANTILES]."""
        output = np.sort(self._run(features, hours), axis=1)
        return features.reference_kw[:hours, None] + features.scale_kw * output

    def _run(self, features: Features, hours: int = HORIZON_H) -> Floats:
        batch = {
            name: getattr(features, name)[None, : hours if is_by_hour else None]
            for name, is_by_hour in self._inputs.items()
        }
        return np.asarray(self._session.run(None, batch)[0][0][:hours], dtype=float)

    def _read_card(self) -> ModelCard:
        text = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        if text is None:
            raise UnusableModelError("an ONNX model that flexedge did not export")
        try:
            card = ModelCard.model_validate_json(text)
        except ValidationError as error:
            raise UnusableModelError(f"its description does not fit: {explain(error)}") from None
        is_known = FIRST_RELEASED_VERSION <= card.features_version <= FEATURES_VERSION
        if not is_known or card.quantiles != QUANTILES.tolist():
            raise UnusableModelError("made by a release with other features")
        return card

    def _try_once(self) -> None:
        try:
            output = self._run(example_features(self.card.signals))
        except Exception:
            raise UnusableModelError("it does not run on the features of this release") from None
        if output.shape != (HORIZON_H, len(QUANTILES)) or not np.isfinite(output).all():
            raise UnusableModelError("it does not give a number for each hour and quantile")
