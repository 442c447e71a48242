"""The work of `event list`: a site's or a fleet's events, read from its stored state."""

import time

from flexedge.app.dispatch import Dispatcher
from flexedge.app.ledger import StoredLedger
from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError
from flexedge.runtime.clock import Clock
from flexedge.runtime.storage.database import FILE_NAME, explained, newer_release, reading
from flexedge.runtime.storage.store import read_parts
from flexedge.site.events.log import EventLog
from flexedge.state import decode
from flexedge.ui.events import event_members, fleet_events, site_events


def list_events(config: SiteConfig | FleetConfig, id_: str | None) -> list[str]:
    now = time.time()
    if isinstance(config, SiteConfig):
        if id_:
            raise InputError("only a fleet's event has members to list. Leave the ID out.")
        return site_events(stored_log(config), now, config.zone)
    with StoredLedger(config, Clock(), writes=False, also=id_) as stored:
        if id_ is None:
            return fleet_events(stored.ledger.events.values(), now, config.zone)
        entry = Dispatcher(config, stored, Clock()).entry(id_)
        return [*fleet_events([entry], now, config.zone), "", *event_members(entry)]


def stored_log(config: SiteConfig) -> EventLog:
    log, path = EventLog(60 * config.events.rebound_min), config.state_dir / FILE_NAME
    with explained(path):
        if path.exists():
            with reading(path) as db:
                if part := read_parts(db).get("events"):
                    if part.version > log.state()["version"]:
                        raise newer_release(path, "its events")
                    log.restore(decode(part.data))
    return log
