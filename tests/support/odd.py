"""A JSON value, with one odd value after another in one of its places."""

import copy


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    if path:
        yield path


ODD = [None, True, -1, 0, 1e308, 10**30, "", "x", [], {}, [None], {"0.9": None}]
ODD += ["0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00"]


def with_odd(value, path):
    for odd in ODD:
        part = changed = copy.deepcopy(value)
        for key in path[:-1]:
            part = part[key]
        part[path[-1]] = odd
        yield changed
