extends: figure-eight-gps
description: A whole sortie. The team leaves its pads, follows a pilot's flight among ten obstacles, and returns.
duration_s: 125
world:
  scenery: open
  obstacles:
    - {kind: building, centre_m: [54, 36], size_m: [24, 14], top_m: 16}
    - {kind: building, centre_m: [28, -27], size_m: [18, 12], top_m: 13}
    - {kind: building, centre_m: [-22, -4], size_m: [8, 10], top_m: 9}
    - {kind: tree, centre_m: [12, 21], radius_m: 3.5, top_m: 17}
    - {kind: tree, centre_m: [64, 0], radius_m: 3, top_m: 16}
    - {kind: tree, centre_m: [90, -14], radius_m: 4, top_m: 18}
    - {kind: tree, centre_m: [-8, -44], radius_m: 3, top_m: 15}
    - {kind: tree, centre_m: [26, 1], radius_m: 2.5, top_m: 14}
    - {kind: tree, centre_m: [-16, 44], radius_m: 3.5, top_m: 16}
    - {kind: mast, centre_m: [58, -45], radius_m: 0.6, top_m: 32}
target: {path: track, file: sortie.csv, cue_error_m: 8}
observers:
  pads_m: [[-40, 10], [-40, 2], [-40, -6]]
  acquire_timeout_s: 60
mission: {end: return}
safety: {map: surveyed}
gates:
  # Obstacles hide the target at times. So the gates ask whether the team stays on it, is safe and comes home.
  velocity_rmse_m_s: null
  tracked_fraction: null
  extra:
    - {metric: on_target_fraction, min: 0.9}
    - {metric: misleading_fraction, max: 0.01}
    - {metric: wrong_target_fraction, max: 0.01}
    - {metric: min_obstacle_distance_m, min: 0.5}
    - {metric: landing_error_m, max: 5}
