"""Home Assistant Core with MQTT and its REST API, and without the front end that `hass` loads.

Usage: launcher.py FOLDER BROKER_PORT, with Home Assistant's own Python. It reads
`configuration.yaml` in FOLDER, and once started, writes a token for the API to `token` there.
"""

import asyncio
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.config import async_hass_config_yaml
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.setup import async_setup_component


async def set_up(hass, config, *domains):
    for domain in domains:
        assert await async_setup_component(hass, domain, config), domain


async def add_broker(hass, port):
    flows = hass.config_entries.flow
    form = await flows.async_init("mqtt", context={"source": "user"})
    no_tls = {"set_client_cert": False, "set_ca_cert": "off"}
    answers = {"broker": "127.0.0.1", "port": port, "other_settings": no_tls}
    done = await flows.async_configure(form["flow_id"], answers)
    assert done["type"] == "create_entry", done


async def new_token(hass):
    user = await hass.auth.async_create_system_user("test", group_ids=["system-admin"])
    return hass.auth.async_create_access_token(await hass.auth.async_create_refresh_token(user))


async def run(folder, broker_port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = await async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    assert await bootstrap.async_load_base_functionality(hass)
    await async_process_ha_core_config(hass, config.get("homeassistant", {}))
    await set_up(hass, config, "homeassistant", "http", "api")
    await add_broker(hass, broker_port)
    await set_up(hass, config, "mqtt_statestream", "automation")
    await hass.async_start()
    await hass.async_block_till_done()
    draft = folder / "token.new"
    draft.write_text(await new_token(hass))
    draft.replace(folder / "token")
    await asyncio.Event().wait()


logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(name)s %(message)s")
asyncio.run(run(Path(sys.argv[1]), int(sys.argv[2])))
