import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from bolo_ros.autopilot.aircraft import Aircraft, Demand
from bolo_ros.autopilot.handling import fit_scenario
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.airframe import Airframe

jsbsim = pytest.importorskip("jsbsim")


def airframe(speed_mps=25, max_roll_deg=45):
    return Airframe(speed_mps=speed_mps, max_roll_deg=max_roll_deg, max_roll_rate_dps=60)


def fly(aircraft, roll_rad, seconds):
    for _ in range(round(100 * seconds)):
        aircraft.tick(Demand(roll_rad))
    return aircraft.state


def test_it_starts_trimmed_and_drifts_with_the_wind():
    aircraft = Aircraft(airframe(), 120, heading_rad=2.0, wind_ned_mps=(3, -4))
    velocity = np.array([25 * math.cos(2) + 3, 25 * math.sin(2) - 4, 0])
    assert aircraft.state.velocity_mps == pytest.approx(velocity, abs=0.01)
    assert fly(aircraft, 0, 10).position_m == pytest.approx(10 * velocity - (0, 0, 120), abs=0.2)


@pytest.mark.parametrize(("speed_mps", "roll_deg"), [(18, 35), (25, 45), (25, 60), (40, 45)])
def test_a_turn_is_level_coordinated_and_as_tight_as_the_bank_says(speed_mps, roll_deg):
    aircraft, roll = Aircraft(airframe(speed_mps, roll_deg), 100), math.radians(roll_deg)
    before, after = fly(aircraft, 1.5, 15), fly(aircraft, 1.5, 1)
    assert after.angles_rad[0] == pytest.approx(roll, abs=0.005)
    turned = (after.angles_rad[2] - before.angles_rad[2]) % math.tau
    assert turned == pytest.approx(9.80665 * math.tan(roll) / speed_mps, rel=0.05)
    assert after.position_m[2] == pytest.approx(-100, abs=1)
    assert aircraft.airspeed_mps == pytest.approx(speed_mps, rel=0.03)
    assert abs(aircraft.sideslip_rad) < 0.01


def test_a_gust_acts_through_the_air():
    aircraft = Aircraft(airframe(), 100)
    aircraft.set_gust(-3, 0)
    assert fly(aircraft, 0, 0.02).velocity_mps[0] == pytest.approx(25, abs=0.1)
    assert aircraft.airspeed_mps == pytest.approx(28, abs=0.1)
    assert fly(aircraft, 0, 30).velocity_mps[0] == pytest.approx(22, abs=0.2)


def test_the_fitted_lag_predicts_the_roll_and_the_rate_can_be_flown(scenario):
    fitted = fit_scenario(scenario("mixed"))
    assert fit_scenario(fitted) == fitted
    for kind in fitted.airframes.values():
        aircraft = Aircraft(kind, 100)
        rolls = [fly(aircraft, -0.1, kind.roll_lag_s).angles_rad[0] for _ in range(4)]
        assert rolls == pytest.approx(0.1 * np.expm1(-np.arange(1, 5)), abs=0.015)
        swept = rolls[-1] - fly(aircraft, -1, 0.7).angles_rad[0]
        assert swept == pytest.approx(0.7 * kind.max_roll_rate_radps, rel=0.25)


@pytest.mark.parametrize(("speed_mps", "roll_deg"), [(10, 30), (18, 50), (70, 30)])
def test_what_it_cannot_fly_is_refused_by_key(scenario, capfd, speed_mps, roll_deg):
    mission = scenario("fixed_1", airframes={"small": airframe(speed_mps, roll_deg)})
    with pytest.raises(InputError, match=rf"airframes\.small\.speed_mps: .* {speed_mps} m/s"):
        fit_scenario(mission)
    assert capfd.readouterr() == ("", "")


def test_the_model_opens_no_socket_and_writes_no_file(tmp_path, monkeypatch):
    def sockets():
        found = set()
        for path in Path("/proc/self/fd").glob("*"):
            with suppress(OSError):
                found.add(os.readlink(path))
        return {name for name in found if name.startswith("socket:")}

    for path in Path(jsbsim.get_default_root_dir(), "aircraft", "J3Cub").rglob("*.xml"):
        assert not re.search(r"<(in|out)put\s", path.read_text(errors="replace"))
    monkeypatch.chdir(tmp_path)
    before, aircraft = sockets(), Aircraft(airframe(), 100)
    fly(aircraft, 0.2, 1)
    assert sockets() <= before
    assert not list(tmp_path.iterdir())
