"""A replication that an earlier release began goes on as it began, though its profile has changed.

`profiles/RELEASE/NAME.toml` is a profile as that release had it, for those that differ now.
"""

from pathlib import Path

from replication.events import local_events, o4a_events
from replication.plan import PLAN, Build, Plan, configs_of
from replication.profile import earlier_profiles


def plan_to_follow(folder: Path, asked: Plan, data: Path | None) -> Plan:
    """The folder's own, if a release made it of the same profile, models and data. Else `asked`."""
    if not (folder / PLAN).exists():
        return asked
    begun = Build.open(folder).plan
    for path, profile in earlier_profiles(asked.name):
        if (begun.profile, begun.configs) != (profile, configs_of(profile, path)):
            continue
        # A release had fewer models, and chose other events from the same list.
        offered = local_events(data) if data else o4a_events()
        has_data = all(event in offered for event in begun.events)
        if has_data and begun.shipped.items() <= asked.shipped.items():
            return begun
    return asked
