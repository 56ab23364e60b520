# Set on every vehicle, on top of PX4's airframe 4001. PX4 skips a name that its version lacks.

# Gazebo's GPS has no delay. PX4's default of 110 ms puts its own position half a metre off.
SENS_GPS0_DELAY: 0
EKF2_GPS_DELAY: 0

# Fly with no ground station and no remote control, and hold if the setpoints stop.
NAV_DLL_ACT: 0
COM_RC_IN_MODE: 4
COM_OBL_RC_ACT: 5
# Stay armed on the ground while the others get ready.
COM_DISARM_PRFLT: -1

MPC_THR_HOVER: 0.585
MPC_XY_VEL_MAX: 20
MPC_Z_VEL_MAX_DN: 3
MPC_LAND_SPEED: 1.0
MC_YAWRATE_MAX: 120
# The defaults differ between PX4's versions. These are v1.16's, which the built-in autopilot has too.
MC_ROLL_P: 6.5
MC_PITCH_P: 6.5

# Log from arming, with the default topics alone.
SDLOG_MODE: 0
SDLOG_PROFILE: 1
IMU_GYRO_FFT_EN: 0
