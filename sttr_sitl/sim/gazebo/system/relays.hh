// The GPS, the compass and the gimbal's controller of one vehicle. bridge/relays.py stands in for these
// where this system cannot be built, and the same tests run on both.

#pragma once

#include <gz/msgs/boolean.pb.h>
#include <gz/msgs/double.pb.h>
#include <gz/msgs/magnetometer.pb.h>
#include <gz/msgs/navsat.pb.h>
#include <gz/msgs/vector3d.pb.h>

#include <chrono>
#include <gz/math/Quaternion.hh>
#include <gz/math/Vector3.hh>
#include <gz/transport/Node.hh>
#include <mutex>
#include <random>
#include <string>

namespace sttr {

/// Passes the fixes on /NAME/navsat to PX4, with the offset that the service /NAME/gps_offset last gave.
class GpsRelay {
 public:
  GpsRelay(const std::string &vehicle, const std::string &px4Topic) {
    px4_ = node_.Advertise<gz::msgs::NavSat>(px4Topic);
    node_.Subscribe("/" + vehicle + "/navsat", &GpsRelay::OnFix, this);
    node_.Advertise("/" + vehicle + "/gps_offset", &GpsRelay::OnOffset, this);
  }

 private:
  void OnFix(const gz::msgs::NavSat &truth) {
    const std::lock_guard lock(mutex_);
    gz::msgs::NavSat fix = truth;
    fix.set_latitude_deg(truth.latitude_deg() + offset_.x());
    fix.set_longitude_deg(truth.longitude_deg() + offset_.y());
    fix.set_altitude(truth.altitude() + offset_.z());
    px4_.Publish(fix);
  }

  bool OnOffset(const gz::msgs::Vector3d &offset, gz::msgs::Boolean &reply) {
    const std::lock_guard lock(mutex_);
    offset_ = offset;
    reply.set_data(true);
    return true;
  }

  std::mutex mutex_;
  /// Degrees of latitude, degrees of longitude and metres of altitude.
  gz::msgs::Vector3d offset_;
  gz::transport::Node::Publisher px4_;
  /// Last, so that its callbacks end before what they use.
  gz::transport::Node node_;
};

/// Turns true attitudes into compass readings for PX4, with white noise on each axis.
class CompassRelay {
 public:
  /// `field` is the Earth's in ENU, and `sigma` is the noise. Both are in gauss.
  CompassRelay(const std::string &px4Topic, gz::math::Vector3d field, gz::math::Vector3d sigma, unsigned seed)
      : field_(field), sigma_(sigma), random_(seed) {
    px4_ = node_.Advertise<gz::msgs::Magnetometer>(px4Topic);
  }

  void OnAttitude(std::chrono::nanoseconds time, const gz::math::Quaterniond &worldFromBody) {
    if (time < due_) return;
    due_ = time + kShortestPeriod;
    const gz::math::Vector3d body = worldFromBody.RotateVectorReverse(field_);
    // PX4 takes (-y, -x, z) of the message as its forward, right and down components, in gauss.
    gz::msgs::Magnetometer reading;
    reading.mutable_field_tesla()->set_x(body.Y() + sigma_.X() * normal_(random_));
    reading.mutable_field_tesla()->set_y(-body.X() + sigma_.Y() * normal_(random_));
    reading.mutable_field_tesla()->set_z(-body.Z() + sigma_.Z() * normal_(random_));
    px4_.Publish(reading);
  }

 private:
  /// PX4 averages the readings down to 15 Hz (SENS_MAG_RATE), so more would be wasted.
  static constexpr std::chrono::milliseconds kShortestPeriod{30};

  const gz::math::Vector3d field_;
  const gz::math::Vector3d sigma_;
  std::mt19937 random_;
  std::normal_distribution<double> normal_;
  std::chrono::nanoseconds due_{0};
  gz::transport::Node node_;
  gz::transport::Node::Publisher px4_;
};

/// Turns a gimbal's two joints against the airframe's tilt.
class Gimbal {
 public:
  /// `pitchDown` is the camera's angle below the horizon, in radians.
  Gimbal(const std::string &vehicle, double pitchDown) : pitchDown_(pitchDown) {
    roll_ = node_.Advertise<gz::msgs::Double>("/" + vehicle + "/gimbal/roll");
    pitch_ = node_.Advertise<gz::msgs::Double>("/" + vehicle + "/gimbal/pitch");
  }

  void OnAttitude(const gz::math::Quaterniond &worldFromBody) {
    gz::msgs::Double angle;
    angle.set_data(-worldFromBody.Roll());
    roll_.Publish(angle);
    angle.set_data(pitchDown_ - worldFromBody.Pitch());
    pitch_.Publish(angle);
  }

 private:
  const double pitchDown_;
  gz::transport::Node node_;
  gz::transport::Node::Publisher roll_;
  gz::transport::Node::Publisher pitch_;
};

}  // namespace sttr
