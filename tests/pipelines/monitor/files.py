"""A plan and its frames as files, for whole runs."""

import json


def write_plan(folder, keys, subjects, events):
    for role, rows in (("subjects", subjects), ("events", events)):
        rows.write_csv(folder / f"{role}.csv")
        keys = keys | {role: keys[role] | {"path": f"{role}.csv"}}
    path = folder / "plan.toml"
    path.write_text("\n".join(f"{key} = {_toml(value)}" for key, value in keys.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
