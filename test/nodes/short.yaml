# A flight of about ten seconds, with a fixed camera and a gimbal whose frames fall between steps.
format: 1
area: {x_m: [-300, 600], y_m: [-400, 400]}
mission: {time_weight: 0.05, max_time_s: 15, reserve_s: 45, min_separation_m: 10}
usv: {position_m: [0, 0], sigma_m: 5, weight: 0.1, comm_range_m: 25}
targets:
  - {name: target, position_m: [200, 0], sigma_m: 10, weight: 0.9, no_fly_radius_m: 50}
airframes:
  agile: {speed_mps: 20, max_roll_deg: 55, max_roll_rate_dps: 90}
cameras:
  fixed: {fov_deg: [90, 90], pan_deg: 0, tilt_deg: 35, rate_hz: 2, sigma_mrad: 2}
  steered:
    {fov_deg: [60, 60], gimbal: {pan_deg: [-170, 170], tilt_deg: [0, 90], max_rate_dps: 90}, rate_hz: 3, sigma_mrad: 2}
uavs:
  - {name: uav1, airframe: agile, camera: fixed, position_m: [0, 0], altitude_m: 60, yaw_deg: 0}
  - {name: uav2, airframe: agile, camera: steered, position_m: [0, 0], altitude_m: 80, yaw_deg: 20}
planner: {effort: 0.1}
