# A boat that turns and slows down, poses that err, and a detector that names nothing, misses one
# vessel in five, and invents about one a frame. A yacht that nobody knows of is near.
format: 1
area: {x_m: [-400, 1100], y_m: [-600, 700]}
mission: {objective: relative, time_weight: 0.3, max_time_s: 120, min_separation_m: 10}
usv: {position_m: [0, 0], sigma_m: 10, velocity_mps: [1.5, 0], velocity_sigma_mps: 0.3, weight: 0, comm_range_m: 250}
targets:
  - {name: boat, position_m: [550, -80], sigma_m: 50, motion: under_way, velocity_mps: [0, 3], velocity_sigma_mps: 1.5,
     weight: 1, no_fly_radius_m: 100, true_track: [  # t_s, x_m, y_m
       [0, 0.0, 0.0], [12, 0.0, 42.0], [14, -1.4, 48.8], [16, -4.7, 55.0], [18, -9.6, 60.0],
       [20, -15.6, 63.5], [22, -22.4, 65.2], [28, -43.1, 68.8], [30, -49.1, 69.9],
       [32, -53.8, 70.7], [34, -57.3, 71.3], [36, -59.6, 71.8], [42, -65.5, 72.8],
       [45, -69.9, 73.6], [48, -76.0, 76.4], [51, -82.2, 82.5], [55, -86.3, 93.7],
       [120, -120.2, 285.7]]}
bystanders:
  - {name: yacht, position_m: [520, 220], velocity_mps: [-2, 1]}
navigation:
  {heading_sigma_mrad: 3, compass_sigma_mrad: 10, mount_sigma_mrad: 5, attitude_sigma_mrad: 4, attitude_time_s: 5,
   height_sigma_m: 2, delay_sigma_s: 0.01, drift_m2ps: 0.05, velocity_sigma_mps: 0.3}
airframes:
  small: {speed_mps: 25, max_roll_deg: 45, max_roll_rate_dps: 60}
cameras:
  ahead:
    {fov_deg: [110, 90], pan_deg: 0, tilt_deg: 35, rate_hz: 2, sigma_mrad: 3,
     detection_share: 0.8, detection_range_m: 600, false_per_frame: 1, names_objects: false}
  left:
    {fov_deg: [90, 70], pan_deg: 90, tilt_deg: 20, rate_hz: 2, sigma_mrad: 3,
     detection_share: 0.8, detection_range_m: 600, false_per_frame: 1, names_objects: false}
uavs:
  - {name: uav1, airframe: small, camera: ahead, position_m: [0, 0], altitude_m: 100, yaw_deg: 0}
  - {name: uav2, airframe: small, camera: left, position_m: [0, 0], altitude_m: 120, yaw_deg: -30}
