"""Runs Home Assistant on a folder with no frontend or analytics. It needs Home Assistant's Python.

It prints each change of state as JSON, and calls the action on each line of its input.
"""

import asyncio
import json
import sys
import time

from homeassistant import bootstrap, runner
from homeassistant.core import callback


@callback
def show(event):
    state = new.state if (new := event.data["new_state"]) else "removed"
    print(json.dumps([event.data["entity_id"], state, time.time()]), flush=True)


async def main(folder):
    bootstrap.DEFAULT_INTEGRATIONS.clear()
    bootstrap.CRITICAL_INTEGRATIONS.clear()
    hass = await bootstrap.async_setup_hass(runner.RuntimeConfig(folder, skip_pip=True))
    for state in hass.states.async_all():
        print(json.dumps([state.entity_id, state.state, time.time()]), flush=True)
    hass.bus.async_listen("state_changed", show)

    def call():
        hass.async_create_task(hass.services.async_call(*json.loads(sys.stdin.readline())))

    hass.loop.add_reader(sys.stdin, call)
    await hass.async_run()


asyncio.run(main(sys.argv[1]))
