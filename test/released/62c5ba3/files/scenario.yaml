# A short flight with every pose error that commit 62c5ba3 knew, and vessels that move and wander.
format: 1
area: {x_m: [-300, 600], y_m: [-400, 400]}
mission: {time_weight: 0.0001, max_time_s: 10, reserve_s: 45, min_separation_m: 10, objective: relative}
usv: {position_m: [0, 0], sigma_m: 5, weight: 0.1, comm_range_m: 25, velocity_sigma_mps: 0.2}
targets:
  - {name: target, position_m: [200, 0], sigma_m: 10, weight: 0.6, no_fly_radius_m: 50, velocity_mps: [0, 1], velocity_sigma_mps: 0.5}
  - {name: buoy, position_m: [170, 70], sigma_m: 8, weight: 0.3, no_fly_radius_m: 20, process_noise_m2ps: 0.2}
airframes:
  agile: {speed_mps: 20, max_roll_deg: 55, max_roll_rate_dps: 90}
cameras:
  fixed: {fov_deg: [140, 120], pan_deg: 0, tilt_deg: 35, rate_hz: 10, sigma_mrad: 2}
  steered:
    {fov_deg: [70, 70], gimbal: {pan_deg: [-170, 170], tilt_deg: [0, 90], max_rate_dps: 90}, rate_hz: 7, sigma_mrad: 2}
uavs:
  - {name: uav1, airframe: agile, camera: fixed, position_m: [0, 0], altitude_m: 60, yaw_deg: 0}
  - {name: uav2, airframe: agile, camera: steered, position_m: [0, 0], altitude_m: 80, yaw_deg: 20}
navigation:
  heading_sigma_mrad: 10
  compass_sigma_mrad: 8
  attitude_sigma_mrad: 3
  mount_sigma_mrad: 5
  velocity_sigma_mps: 0.2
  drift_m2ps: 0.05
  height_sigma_m: 2
  delay_sigma_s: 0.005
planner: {effort: 0.1}
