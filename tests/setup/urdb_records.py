"""A made-up URDB record."""

import json

EVENING = [[int(16 <= hour < 21) for hour in range(24)]] * 12
NEVER = [[0] * 24] * 12


def write_record(path, **changes):
    record = {
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.2, "adj": 0.05}]],
        "energyweekdayschedule": EVENING,
        "energyweekendschedule": NEVER,
        "demandratestructure": [[{"rate": 0}], [{"rate": 10}]],
        "demandweekdayschedule": EVENING,
        "demandweekendschedule": NEVER,
    }
    path.write_text(json.dumps({"items": [record | changes]}))
    return path
