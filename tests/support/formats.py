"""What the fixtures of stored formats share with their test."""

from sqlite_utils import Database

from flexedge.config.fleet import FleetConfig
from flexedge.fleet.aggregator import Aggregator
from flexedge.runtime.storage.database import migrations
from flexedge.site.baseline.features import example_features
from flexedge.site.baseline.model import ModelCard
from flexedge.stats.quantiles import MEDIAN
from support.lifetime import INPUTS
from support.sites import config, new_agent

SITE = config(input=INPUTS)
FLEET = FleetConfig.model_validate({"fleet": {"id": "f", "timezone": "UTC", "step_min": 60}})


def current_formats():
    """The version of everything that this release stores."""
    card = ModelCard(name="any")
    cores = {"site": new_agent(SITE), "fleet": Aggregator(FLEET)}
    return {
        "migrations": [one.name for one in migrations.pending(Database(memory=True))],
        "model": [card.format, card.features_version],
    } | {
        kind: {name: part.state()["version"] for name, part in core.parts().items()}
        for kind, core in cores.items()
    }


def sample_forecast(model):
    return model.predict(example_features(model.card.signals))[:, MEDIAN]
