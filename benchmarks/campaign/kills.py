"""SIGKILLs. Half come at a random instant, and half just before a random change to a file."""

import asyncio
import signal

from campaign.network import PATIENCE_S, FailedError, order, until

_EVENT_FILES = r"/(events|drafts)/|store\.json"
_CONFIG_FILES = r"/(config|files)/|configs\.json|station\.toml"
_DELIVERY_FILES = r"/delivered/|dispatch\.json"
_ARRIVING_FILES = r"XX_RSTE_"


async def recording(network, count):
    for number in range(count):
        if number % 2:
            await _kill_at_change(network, network.station, _EVENT_FILES, 24)
        else:
            await asyncio.sleep(network.random.uniform(0, 4))
            network.station.kill()
            await network.station.wait()
        await _revive(network, "recording", "station", network.station)


async def pushing(network, count):
    """One push in three takes away the operator's way in, and one changes the line harmlessly."""
    sources = [network.config()]
    while network.counts.total() < count:
        number, victim = len(sources), network.random.choice(["station", "station", "client"])
        change = network.random.choice([{}, {"idle_s": 600 + number}, {"host": "127.0.0.2"}])
        sources.append(network.config(f"push {number}", **change))
        client = await network.push(sources[-1])
        process = network.station if victim == "station" else client
        if victim == "station" and number % 2:
            await _kill_at_change(network, process, _CONFIG_FILES, 20, client)
        else:
            await _kill_in_call(network, process, network.line, 1200, client)
        await _revive(network, "pushing", victim, process)
        await _ended(client)
        source = await until("the operator to get back in", lambda: network.command("config"))
        if source not in sources:
            raise FailedError(f"the station runs a config that nobody pushed:\n{source}")
    await network.succeed(network.push(network.config("the last", idle_s=599)))


async def pulling(network, count):
    network.home_line.is_down = True  # so that the pull is what delivers
    while (number := network.counts.total()) < count:
        await network.new_events()
        victim = network.random.choice(["station", "client"])
        client = await network.pull()
        process = network.station if victim == "station" else client
        if number % 2:
            files = _DELIVERY_FILES if victim == "station" else _ARRIVING_FILES
            await _kill_at_change(network, process, files, 4 if victim == "station" else 24, client)
        else:
            await _kill_in_call(network, process, network.line, 12_000, client)
        await _revive(network, "pulling", victim, process)
        await _ended(client)
    network.home_line.is_down = False


async def dispatching(network, count):
    for number in range(count):
        victim = network.random.choice(["station", "centre"])
        process = getattr(network, victim)
        if number % 2:
            files = _DELIVERY_FILES if victim == "station" else _ARRIVING_FILES
            await _kill_at_change(network, process, files, 24)
        else:
            await _kill_in_call(network, process, network.home_line, 12_000)
        await _revive(network, "dispatching", victim, process)


async def first_of(*waits):
    tasks = [asyncio.ensure_future(wait) for wait in waits]
    done, _ = await asyncio.wait(tasks, timeout=PATIENCE_S, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    if not done:
        raise FailedError(f"nothing happened for {PATIENCE_S} s")


async def _kill_at_change(network, process, files, most_changes, client=None):
    order(process, "die", network.random.randint(1, most_changes), files)
    await _ended(client or process)
    if process.returncode is None:  # the call ended first
        order(process, "die", 0, files)
        await asyncio.sleep(0.2)


async def _kill_in_call(network, process, line, most_bytes, client=None):
    passing = line.passing(network.random.randint(1, most_bytes))
    await first_of(passing, (client or process).wait())
    await asyncio.sleep(network.random.uniform(0, 0.05))
    if process.returncode is None and (client or process).returncode is None:
        process.kill()
        await process.wait()


async def _ended(process):
    await first_of(process.wait())


async def _revive(network, activity, victim, process):
    """Only a process that a SIGKILL has ended counts."""
    if process.returncode != -signal.SIGKILL:
        return
    network.counts[f"SIGKILLs while {activity}: {victim}"] += 1
    if victim == "station":
        await network.start_station()
    elif victim == "centre":
        await network.start_centre()
