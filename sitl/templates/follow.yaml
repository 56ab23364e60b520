# yaml-language-server: $schema=scenario.schema.json
#
#   sttr-sitl check scenarios/follow.yaml       can it work? (no flight)
#   sttr-sitl run scenarios/follow.yaml         fly it; add --sim gazebo for Gazebo and PX4
#   sttr-sitl scenarios scenarios/follow.yaml   print it with every setting filled in

extends: figure-eight   # a key that is left out comes from here
description: Three observers follow a target round a figure of eight.
duration_s: 10          # of the pursuit; take-off and landing come on top
seed: 0                 # the same seed gives the same flight

target:
  path: eight           # or square, waypoints, route, track (a CSV file or a PX4 ULog), random, hover
  size_m: [28, 12]      # east and north
  speed_m_s: 4

observers:
  count: 3

camera:
  fov_deg: 80           # or your own lens: calibration: camera.yaml
  mount: fixed          # a gimbal keeps the target in view when the airframe tilts

perception:
  kind: vision          # synthetic needs no images, and is several times faster

estimator:
  name: stt-r           # or your own, from the current folder: my_estimator:MyFilter

network:
  loss: 0.02            # the fraction of messages lost
  latency_s: 0.02

pursuit:
  standoff_m: 10

# faults:
#   - {kind: wind, speed_m_s: 5, gust_m_s: 1}
#   - {kind: camera-black, observers: [obs0], start_s: 4, end_s: 6}

gates:                  # the run passes if all of these hold; null switches one off
  position_rmse_m: 0.5
  velocity_rmse_m_s: 1.0
  tracked_fraction: 0.9
  min_separation_m: 3
  extra:                # any metric, over any part of the pursuit
    - {metric: longest_gap_s, max: 2, start_s: 2}
