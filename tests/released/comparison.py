"""Holding today's nested dictionaries to those that a release recorded."""


def losses(recorded, today, path=()):
    """Each entry of `recorded` that `today` lacks or has otherwise. Additions are no loss."""
    if not (isinstance(recorded, dict) and isinstance(today, dict)):
        return [] if recorded == today else [f"{' / '.join(path)} was {recorded!r}, is {today!r}"]
    found = []
    for key, value in recorded.items():
        if key in today:
            found += losses(value, today[key], (*path, key))
        else:
            found.append(f"{' / '.join((*path, key))} is gone")
    return found
