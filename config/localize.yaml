# The parameters of localize.launch.py. Copy this file, edit it, and give it as params_file:=FILE.
# Every value shown is the default, and a line that is commented out is an example.
/**:
  ros__parameters:
    # The objects: a table of object,x_m,y_m,z_m,sigma_m in the odometry's frame, or with
    # latitude_deg,longitude_deg,altitude_m. The launch argument `priors` takes its place.
    # Without any, objects are found at the height filter.sea_height_m.
    # priors: priors.csv

    # Where the odometry's (0, 0, 0) is on WGS 84. It gives each object a NavSatFix, and priors in
    # degrees need it.
    # origin:
    #   latitude_deg: 36.6
    #   longitude_deg: -121.9
    #   altitude_m: 0.0

    # The camera is at the body's origin, turned by pan and then by tilt. With both at 0 and no
    # joint, its mount and lever arm come from tf, if that has the detections' frame.
    camera:
      pan_deg: 0.0    # Positive left.
      tilt_deg: 0.0   # Positive down: 90 looks straight down.
      # For a gimbal, name either or both of its joints in the JointState on `gimbal`.
      # pan_joint: pan
      # tilt_joint: tilt

    # How large the errors are, as standard deviations. The ellipses are as honest as these are.
    # The defaults are a consumer drone's, with GPS and a magnetic compass. `bolo tune` fits yours.
    filter:
      sigma_mrad: 10.0            # Each angle of a bearing.
      correlation_time_s: 0.0     # How long a bearing's error lasts; 0 for white noise.
      # outlier_share: 0.05       # Bearings that have nothing to do with their object.
      compass_sigma_mrad: 35.0    # The yaw, constant.
      attitude_sigma_mrad: 17.0   # Roll, pitch and yaw, changing over attitude_time_s.
      attitude_time_s: 5.0
      mount_sigma_mrad: 17.0      # The camera's mount, constant.
      height_sigma_m: 2.0         # The height, constant.
      # delay_sigma_s: 0.02       # A frame's stamp, constant.
      offset_sigma_m: 1.5         # Where each object is seen, as from a GPS error.
      heading_sigma_mrad: 0.0     # Without GPS: turns the yaw and the whole path.
      velocity_sigma_mps: 0.0     # Without GPS: constant, as from a wrong wind.
      drift_m2ps: 0.0             # Without GPS: a random walk's variance per second.
      # sea_height_m: 0.0         # The height of objects that have no prior.
      max_delay_s: 10.0           # How late a detection may come.
      max_pose_gap_s: 2.0         # The longest gap in the odometry that is bridged.

    # For a detector that gives pixels or boxes.
    rectified: false    # They are of the rectified image, and not the raw one.
    min_score: 0.0      # A box that scores less is left out.
    # classes: [boat]   # The classes of box that are vessels. Default: all.
    box_point: centre   # Or bottom, where the box's lower edge is at the object's z_m.

    # For messages that depart from REP 103. The first value is REP 103's.
    conventions:
      map_axes: enu               # Or ned.
      body_axes: flu              # Or frd, or optical.
      quaternion_order: xyzw      # Or wxyz.
      quaternion_turns: body-to-map   # Or map-to-body.
      angle_order: azimuth-first  # Or elevation-first.
      angle_unit: rad             # Or deg.
      azimuth_positive: left      # Or right.
      elevation_positive: up      # Or down.
      gimbal_unit: rad            # Or deg.
      pan_positive: left          # Or right. This and the next three hold for a fixed mount too.
      tilt_positive: down         # Or up.
      pan_from: nose              # Or east, or north.
      tilt_from: body             # Or horizon, for a stabilized gimbal.
      pose_origin_m: [0.0, 0.0, 0.0]  # Where the odometry's origin is in the priors' frame.
      height_offset_m: 0.0        # The stated height less the true one.
      heading_offset_deg: 0.0     # The stated yaw less the true one, counter-clockwise.
      time_offset_s: 0.0          # A frame's stamp less its time on the odometry's clock.

    # The results.
    report_period_s: 1.0  # Seconds between fused estimates.
    publish_tf: true      # Where tf2_msgs is installed.
    # map_frame: map      # Their frame_id, in place of the odometry's.
