"""Write plans.json, the plans that the tests of guidance fly: python test/guidance/make_plans.py"""

import json
from pathlib import Path

from bolo_ros.api import load_scenario, plan
from bolo_ros.guidance.plain_data import to_plain

HERE = Path(__file__).parent

if __name__ == "__main__":
    plans = {}
    for name in ("fixed_1", "fixed_2", "gimbal", "mixed", "adrift"):
        made = plan(
            load_scenario(HERE.parents[1] / "config" / "scenarios" / f"{name}.yaml"), workers=1
        )
        plans[name] = to_plain(tuple(made.trajectories.values()))
    rounded = json.loads(json.dumps(plans), parse_float=lambda text: round(float(text), 7))
    (HERE / "plans.json").write_text(json.dumps(rounded, separators=(",", ":")) + "\n")
