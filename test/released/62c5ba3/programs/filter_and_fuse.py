import numpy as np

from bolo_ros.api import Bearings, FilterSettings, Fusion, LocalFilter, Prior

priors = [Prior("buoy", position_m=(12, -1), height_m=0, sigma_m=5)]
fusion = Fusion(priors, ["south", "north"])
for name, y_m, azimuth in (("south", -10, np.pi / 4), ("north", 10, -np.pi / 4)):
    local = LocalFilter.for_log(priors, name, FilterSettings(sigma_mrad=5))
    t_s = np.array([1.0, 2.0, 3.0])
    local.add(
        Bearings(
            t_s,
            objects=np.zeros(3, int),
            camera_m=np.tile([0, y_m, 0], (3, 1)),
            map_R_camera=np.tile(np.eye(3), (3, 1, 1)),
            azimuth_rad=np.full(3, azimuth),
            elevation_rad=np.full(3, np.nan),  # azimuth only
        )
    )
    fusion.add(local.report(3.0))
fused = fusion.estimate()
assert np.allclose(fused.means_m, [[10, 0]], atol=0.2) and all(fused.trusted), fused.doubts
