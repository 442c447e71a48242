"""An ONNX forecaster, and the description that travels inside its file."""

import hashlib
from pathlib import Path
from typing import Literal

import numpy as np
import onnxruntime
from pydantic import AwareDatetime, BaseModel, ValidationError, field_validator

from flexedge.arrays import Floats
from flexedge.config.table import explain
from flexedge.errors import InputError
from flexedge.signals import Signal
from flexedge.site.baseline.conformal import LEAD_BUCKETS_H
from flexedge.site.baseline.features import FEATURES_VERSION, HORIZON_H, Features, example_features
from flexedge.stats.quantiles import QUANTILES

METADATA_KEY = "flexedge"
STARTER = Path(__file__).with_name("starter.onnx")


class ModelCard(BaseModel, frozen=True, allow_inf_nan=False):
    format: Literal[1] = 1
    name: str
    features_version: int = FEATURES_VERSION
    step_min: Literal[60] = 60
    quantiles: list[float] = QUANTILES.tolist()
    #: The channels of `past`, beside the load.
    signals: list[Signal] = []
    #: The span of this site's steps that it learned from; they do not calibrate it.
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
    def __init__(self, path: Path | None = None) -> None:
        """Load and try a model file, or the starter; a bad one raises InputError."""
        self.path = path or STARTER
        options = onnxruntime.SessionOptions()
        # Left alone, onnxruntime keeps a thread spinning on every core.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        # These cost megabytes, and gain nothing on so small a graph.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        try:
            with self.path.open("rb") as file:
                #: Tells models apart by content: two trainings give two models of one name.
                self.digest = hashlib.file_digest(file, "sha256").hexdigest()[:12]
            self._session = onnxruntime.InferenceSession(
                str(self.path), options, providers=["CPUExecutionProvider"]
            )
        except OSError as error:
            raise self._refusal(str(error.strerror)) from None
        except Exception:  # onnxruntime's errors share no base of their own.
            raise self._refusal("not an ONNX model, or a damaged one") from None
        self._inputs = [given.name for given in self._session.get_inputs()]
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
            raise self._refusal("an ONNX model that flexedge did not export")
        try:
            card = ModelCard.model_validate_json(text)
        except ValidationError as error:
            raise self._refusal(f"its description does not fit: {explain(error)}") from None
        if card.features_version != FEATURES_VERSION or card.quantiles != QUANTILES.tolist():
            raise self._refusal("made by a release with other features")
        return card

    def _try_once(self) -> None:
        try:
            output = self._run(example_features(self.card.signals))
        except Exception:
            raise self._refusal("it does not run on the features of this release") from None
        if output.shape != (HORIZON_H, len(QUANTILES)) or not np.isfinite(output).all():
            raise self._refusal("it does not give a number for each hour and quantile")

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}: {cause}. Point forecast.model at a file from `flexedge train`, "
            "or remove the setting to use the starter model."
        )
