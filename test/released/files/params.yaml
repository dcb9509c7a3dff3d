# Load with `bolo replay --params FILE`, or as the nodes' params_file.
/**:
  ros__parameters:
    filter:
      kind: robust
      sigma_mrad: 5.915
      elevation_sigma_mrad: 4.745
      correlation_time_s: 0.6674
      variance_factor: 1.0
      outlier_share: 0.00589
/uav1/estimator:
  ros__parameters:
    filter:
      sigma_mrad: 7.47
      elevation_sigma_mrad: 5.651
      outlier_share: 0.011
      bias_mrad:
      - -3.519
      - 2.109
      - 3.276
/uav2/estimator:
  ros__parameters:
    filter:
      sigma_mrad: 3.531
      elevation_sigma_mrad: 3.487
      outlier_share: 0.01236
      bias_mrad:
      - 3.518
      - 4.694
      - 5.258
