"""An ONNX forecasting model, and the model card stored in its metadata."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, ValidationError, field_validator

from flexedge.arrays import Floats
from flexedge.errors import explain
from flexedge.signals import Signal
from flexedge.site.baseline.conformal import LEAD_BUCKETS_H
from flexedge.site.baseline.features import FEATURES_VERSION, HORIZON_H, Features, example_features
from flexedge.stats.quantiles import QUANTILES

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

METADATA_KEY = "flexedge"


class UnusableModelError(Exception):
    """The text says why this release cannot run a model."""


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
    credit: str = ""

    @field_validator("residuals")
    @classmethod
    def _fill_the_windows(cls, residuals: list[list[list[float]]]) -> list[list[list[float]]]:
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
        self._inputs = [given.name for given in session.get_inputs()]
        card = self._read_card()
        #: The card's residuals, moved out of it since arrays take a tenth of the memory.
        self.residuals = [np.array(window, np.float32) for window in card.residuals]
        self.card = card.model_copy(update={"residuals": []})
        self._try_once()

    def predict(self, features: Features) -> Floats:
        """Quantiles of hourly load in kW, as [HORIZON_H, QUANTILES]."""
        output = np.sort(self._run(features), axis=1)
        return features.reference_kw[:, None] + features.scale_kw * output

    def _run(self, features: Features) -> Floats:
        batch = {name: getattr(features, name)[None] for name in self._inputs}
        return np.asarray(self._session.run(None, batch)[0][0], dtype=float)

    def _read_card(self) -> ModelCard:
        text = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        if text is None:
            raise UnusableModelError("an ONNX model that flexedge did not export")
        try:
            card = ModelCard.model_validate_json(text)
        except ValidationError as error:
            raise UnusableModelError(f"its description does not fit: {explain(error)}") from None
        if card.features_version != FEATURES_VERSION or card.quantiles != QUANTILES.tolist():
            raise UnusableModelError("made by a release with other features")
        return card

    def _try_once(self) -> None:
        try:
            output = self._run(example_features(self.card.signals))
        except Exception:
            raise UnusableModelError("it does not run on the features of this release") from None
        if output.shape != (HORIZON_H, len(QUANTILES)) or not np.isfinite(output).all():
            raise UnusableModelError("it does not give a number for each hour and quantile")
