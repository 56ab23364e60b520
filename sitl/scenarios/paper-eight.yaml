extends: figure-eight
description: The paper's figure of eight at its own size and speed, 10 to 14 m/s, followed with a gimbal.
target:
  size_m: [63.66, 31.83]
  speed_m_s: 14.14
  height_m: 15
  height_swing_m: 0
camera:
  mount: gimbal
estimator:
  forgetting: 0.4  # the paper's 0.74 lags by a third of a second, which is metres at these speeds
pursuit:
  headway_s: 0.8  # with the default, an observer that trails at 14 m/s is 20 m off, and misses frames
safety:
  max_speed_m_s: 18
  max_acceleration_m_s2: 9
gates:
  position_rmse_m: 1.0
