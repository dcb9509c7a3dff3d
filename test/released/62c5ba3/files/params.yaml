# Load with `bolo replay --params FILE`, or as the nodes' params_file.
/**:
  ros__parameters:
    filter:
      attitude_sigma_mrad: 3.009
      attitude_time_s: 4.88
      kind: robust
      sigma_mrad: 2.052
      elevation_sigma_mrad: 1.948
      correlation_time_s: 0.0
      variance_factor: 1.0
      outlier_share: 0.008369
      offset_sigma_m: 0.0
/uav1/estimator:
  ros__parameters:
    filter:
      mount_sigma_mrad: 1.732
      height_sigma_m: 0.3204
      delay_sigma_s: 0.0005354
      sigma_mrad: 2.085
      elevation_sigma_mrad: 1.904
      outlier_share: 0.007578
      bias_mrad:
      - -1.356
      - 3.529
      - 4.383
      delay_s: -0.0038
      height_offset_m: -0.109
/uav2/estimator:
  ros__parameters:
    filter:
      mount_sigma_mrad: 1.389
      height_sigma_m: 0.3983
      delay_sigma_s: 0.0001908
      sigma_mrad: 2.011
      elevation_sigma_mrad: 2.001
      outlier_share: 0.009349
      bias_mrad:
      - 5.244
      - -2.325
      - -4.833
      delay_s: -0.0114
      height_offset_m: -0.714
