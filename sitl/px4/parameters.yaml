# Set on every vehicle, on top of its PX4 airframe and under the scenario's `px4.parameters`.
# A name that this version of PX4 lacks is skipped.

every_vehicle:
  # Gazebo's GPS has no delay. PX4's default of 110 ms puts its own position half a metre off.
  SENS_GPS0_DELAY: 0
  EKF2_GPS_DELAY: 0

  # Or PX4 moves the barometer to the GPS's height some seconds after booting. That step would fall in the
  # take-off, and put the height half a metre off. The estimator's own barometer bias does the same job.
  SENS_BAR_AUTOCAL: 0

  # Fly with no ground station and no remote control, and hold if the setpoints stop.
  NAV_DLL_ACT: 0
  COM_RC_IN_MODE: 4
  COM_OBL_RC_ACT: 5
  # Stay armed on the ground while the others get ready.
  COM_DISARM_PRFLT: -1

  # Log from arming, with the default topics alone.
  SDLOG_MODE: 0
  SDLOG_PROFILE: 1
  # The notch filters' spectrum analysis costs CPU time, and nothing here vibrates.
  IMU_GYRO_FFT_EN: 0

# The tuning of every airframe that a YAML file describes. A user's SDF model keeps that of its PX4 airframe.
shipped_airframes:
  # The fastest target that a scenario may ask for.
  MPC_XY_VEL_MAX: 20
  # The rest are the built-in autopilot's limits and gains, so that both worlds fly alike.
  MPC_Z_VEL_MAX_DN: 3
  MPC_Z_V_AUTO_DN: 3
  MPC_LAND_ALT1: 5
  MPC_LAND_ALT2: 3
  MPC_LAND_SPEED: 1.0
  MPC_TKO_RAMP_T: 1.0
  MC_YAWRATE_MAX: 120
  # These two are the defaults of PX4 v1.16. Later versions default to 4.0.
  MC_ROLL_P: 6.5
  MC_PITCH_P: 6.5
