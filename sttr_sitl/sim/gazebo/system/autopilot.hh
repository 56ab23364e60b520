// One vehicle's PX4 as the world sees it: a process that answers an IMU sample with motor speeds.

#pragma once

#include <gz/msgs/actuators.pb.h>
#include <gz/msgs/boolean.pb.h>
#include <gz/msgs/int32.pb.h>

#include <atomic>
#include <condition_variable>
#include <gz/transport/Node.hh>
#include <mutex>
#include <optional>
#include <string>

#include "threads.hh"

namespace sttr {

/// Waits for one PX4 to finish a physics step, once the service /NAME/autopilot has given its process id.
///
/// PX4 answers every step only while its rate controller runs. It does not while it boots, after a flight
/// termination, or with a low IMU_GYRO_RATEMAX. Its estimator and its logger also work on after the answer.
/// So a step is finished when the answer, if one is due, has come and all of PX4's threads are asleep.
class Autopilot {
 public:
  explicit Autopilot(const std::string &vehicle) {
    node_.Subscribe("/" + vehicle + "/command/motor_speed", &Autopilot::OnCommand, this);
    node_.Advertise("/" + vehicle + "/autopilot", &Autopilot::OnProcess, this);
  }

  bool Attached() const { return process_ != 0; }

  /// Begins a step, and returns the motor speeds that hold in it, if any have come yet.
  std::optional<gz::msgs::Actuators> BeginStep() {
    const std::lock_guard lock(mutex_);
    answered_ = false;
    return command_;
  }

  /// Returns when PX4 has finished the step. `sockets` are the threads that carry this server's messages.
  void AwaitStep(Threads &sockets) {
    if (!threads_) threads_.emplace(process_, "");
    const bool due = answersInARow_ >= kSteadyAnswers;
    if (!due || answersInARow_ % kStepsBetweenSearches == 0) threads_->FindNew();
    if (due && answersInARow_ % kStepsBetweenSearches == 0) threads_->FindQuiet(kQuietRuns);
    const auto patience = due ? kDeliveryLimit : 0ms;
    AwaitAnswer(patience);
    sockets.AwaitRest();
    threads_->AwaitRest(!due || answersInARow_ % kStepsBetweenFullLooks == 0);
    answersInARow_ = AwaitAnswer(patience) ? answersInARow_ + 1 : 0;
    // The answers so far may each have come a step late. Let the last arrive, or it would count for the next.
    if (answersInARow_ == kSteadyAnswers) std::this_thread::sleep_for(kCatchUp);
  }

 private:
  /// After this many answers in a row, one is due at every step.
  static constexpr long kSteadyAnswers = 5;
  /// How often to look for new threads once PX4 has booted: about once a simulated second.
  static constexpr long kStepsBetweenSearches = 250;
  /// A thread that runs less often than this between two searches reads no IMU samples, and is called quiet.
  static constexpr long kQuietRuns = 40;
  /// How often the quiet threads are looked at. They are half of PX4's, and each look takes system time.
  static constexpr long kStepsBetweenFullLooks = 10;
  /// An answer from a PX4 that has gone to sleep arrives well within this, even on a busy machine.
  static constexpr auto kDeliveryLimit = 500ms;
  /// Many times what an answer usually takes.
  static constexpr auto kCatchUp = 50ms;

  bool AwaitAnswer(std::chrono::milliseconds limit) {
    std::unique_lock lock(mutex_);
    return arrived_.wait_for(lock, limit, [this] { return answered_; });
  }

  void OnCommand(const gz::msgs::Actuators &command) {
    {
      const std::lock_guard lock(mutex_);
      command_ = command;
      answered_ = true;
    }
    arrived_.notify_one();
  }

  bool OnProcess(const gz::msgs::Int32 &process, gz::msgs::Boolean &reply) {
    process_ = process.data();
    reply.set_data(true);
    return true;
  }

  std::atomic<pid_t> process_ = 0;
  std::optional<Threads> threads_;
  long answersInARow_ = 0;

  std::mutex mutex_;
  std::condition_variable arrived_;
  std::optional<gz::msgs::Actuators> command_;
  bool answered_ = false;

  /// Last, so that its callbacks end before what they use.
  gz::transport::Node node_;
};

}  // namespace sttr
