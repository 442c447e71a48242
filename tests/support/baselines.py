"""Ways to run a forecaster alone, and tiny ONNX models that misbehave to order."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from flexedge.files.model import load_model
from flexedge.site.baseline.features import example_features
from flexedge.site.baseline.forecaster import Forecaster
from flexedge.site.baseline.model import METADATA_KEY, ModelCard
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.stats.quantiles import NORMAL_SCORES, interval
from flexedge.timeline.history import History
from support.sites import HOUR, config


class Bench:
    """A forecaster with its history, and every forecast that it made at the top of an hour."""

    def __init__(self, step_min=60, model=None, horizon_h=24, closures=(), **site):
        settings = config(site={"step_min": step_min} | site, forecast={"closures": closures})
        self.history = History(settings.grid, settings.calendar())
        self.weather = WeatherForecast()
        self.forecaster = Forecaster(model or load_model(), horizon_h, self.weather)
        self.forecasts = {}

    def know(self, steps):
        for step in steps:
            self.history.put(step)
        return self

    def live(self, steps, publishes=lambda now: True):
        for step in steps:
            self.history.put(step)
            now = self.history.end
            if now == self.history.grid.hourly.floor(now):
                self.forecaster.learn(self.history, now)
                if publishes(now):
                    self.forecasts[now] = self.predict()
        return self

    def predict(self):
        return self.forecaster.predict(self.history, self.history.end)

    def scored(self, since, until=np.inf):
        """Times, leads in hours, quantiles and loads of the known steps of some forecasts."""
        made = [f for start, f in self.forecasts.items() if f and since <= start < until]
        times = np.concatenate([f.times for f in made])
        leads = np.concatenate([(f.times - f.start) // HOUR for f in made])
        load = self.history.normal_at(made[0].signal, times)
        known = ~np.isnan(load)
        return (
            times[known],
            leads[known],
            np.vstack([f.quantiles for f in made])[known],
            load[known],
        )


def held(quantiles, load, level=0.9):
    low, high = interval(quantiles, level)
    return ((low <= load) & (load <= high)).mean()


def plain_model(path, shift=0.0, width=1.25, breaks_when_cold=False, columns=None, **card):
    """A model that says "the profile of like days", `shift` usual errors off.

    With `breaks_when_cold` it gives NaN on a site with little history, but passes its first trial.
    """
    example = example_features().future
    weights = np.zeros((columns or example.shape[1], 1), np.float32)
    if breaks_when_cold:
        cold = np.flatnonzero((example == 7 / 6).all(axis=0))  # Counts the like days known.
        weights[cold] = 1
    constants = {
        "weights": weights,
        "least": np.float32(-1 if breaks_when_cold else 1),
        "zero": np.float32(0),
        "bias": np.float32(shift + width * NORMAL_SCORES),
    }
    nodes = [
        helper.make_node("MatMul", ["future", "weights"], ["sum"]),
        helper.make_node("Add", ["sum", "least"], ["margin"]),
        helper.make_node("Sqrt", ["margin"], ["root"]),
        helper.make_node("Mul", ["root", "zero"], ["nothing"]),
        helper.make_node("Add", ["nothing", "bias"], ["quantiles"]),
    ]
    graph = helper.make_graph(
        nodes,
        "plain",
        [helper.make_tensor_value_info("future", TensorProto.FLOAT, [1, 49, len(weights)])],
        [helper.make_tensor_value_info("quantiles", TensorProto.FLOAT, [1, 49, 11])],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)
    description = ModelCard.model_construct(**{"name": "plain"} | card).model_dump_json()
    helper.set_model_props(model, {METADATA_KEY: description})
    onnx.save(model, path)
    return path
