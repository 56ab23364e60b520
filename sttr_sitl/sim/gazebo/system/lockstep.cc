// A Gazebo system that ends a physics step only when every PX4 has finished it, and that runs the relays.
//
// It waits at the end of a step, because Gazebo publishes the next step's time before it calls any system.
// It sets no time limit. The launcher has one, and then asks the service /lockstep/awaited who is to blame.

#include <gz/msgs/empty.pb.h>
#include <gz/msgs/stringmsg.pb.h>
#include <sys/resource.h>

#include <gz/plugin/Register.hh>
#include <gz/sim/EntityComponentManager.hh>
#include <gz/sim/System.hh>
#include <gz/sim/World.hh>
#include <gz/sim/components/Actuators.hh>
#include <gz/sim/components/Pose.hh>
#include <list>
#include <sdf/Element.hh>

#include "autopilot.hh"
#include "relays.hh"
#include "threads.hh"

namespace sttr {

namespace sim = gz::sim;

/// What the system keeps for one <vehicle> element of its settings.
struct Vehicle {
  Vehicle(const sdf::Element &settings, gz::math::Vector3d field)
      : name(settings.Get<std::string>("name")),
        autopilot(name),
        gps(name, settings.Get<std::string>("gps_topic")),
        compass(settings.Get<std::string>("compass_topic"), field,
                settings.Get<gz::math::Vector3d>("compass_sigma_gauss"), settings.Get<unsigned>("seed")) {
    if (settings.HasElement("gimbal_pitch_down")) gimbal.emplace(name, settings.Get<double>("gimbal_pitch_down"));
  }

  const std::string name;
  sim::Entity model = sim::kNullEntity;
  Autopilot autopilot;
  GpsRelay gps;
  CompassRelay compass;
  std::optional<Gimbal> gimbal;
};

/// Tells when the messages that this process published to itself have been handled.
///
/// One thread handles them all in order, so a marker that has come back proves that those before it have.
class LocalMessages {
 public:
  LocalMessages() {
    marker_ = node_.Advertise<gz::msgs::Empty>(kTopic);
    node_.Subscribe(kTopic, &LocalMessages::OnMarker, this);
  }

  /// Returns when every message that was published before this call has been handled.
  void Flush() {
    ++sent_;
    marker_.Publish(gz::msgs::Empty());
    std::unique_lock lock(mutex_);
    arrived_.wait(lock, [this] { return received_ >= sent_; });
  }

 private:
  static constexpr const char *kTopic = "/lockstep/marker";

  void OnMarker(const gz::msgs::Empty &) {
    {
      const std::lock_guard lock(mutex_);
      ++received_;
    }
    arrived_.notify_one();
  }

  long sent_ = 0;
  long received_ = 0;
  std::mutex mutex_;
  std::condition_variable arrived_;
  gz::transport::Node::Publisher marker_;
  /// Last, so that its callbacks end before what they use.
  gz::transport::Node node_;
};

/// The system. It must be the world's last, for a Gazebo that calls each PostUpdate in turn, not all at once.
class Lockstep : public sim::System,
                 public sim::ISystemConfigure,
                 public sim::ISystemPreUpdate,
                 public sim::ISystemPostUpdate {
 public:
  void Configure(const sim::Entity &world, const std::shared_ptr<const sdf::Element> &settings,
                 sim::EntityComponentManager &, sim::EventManager &) override {
    AllowManyOpenFiles();
    world_ = sim::World(world);
    attitudePeriod_ = std::chrono::nanoseconds(settings->Get<int>("attitude_period_ns"));
    const auto field = settings->Get<gz::math::Vector3d>("field_gauss");
    for (auto each = settings->FindElement("vehicle"); each; each = each->GetNextElement("vehicle")) {
      vehicles_.emplace_back(*each, field);
    }
    sockets_.FindNew();
    node_.Advertise("/lockstep/awaited", &Lockstep::OnAwaited, this);
  }

  /// Gives the motors the answer to the last step. They prefer the component to the topic, which would race.
  void PreUpdate(const sim::UpdateInfo &info, sim::EntityComponentManager &entities) override {
    if (info.paused) return;
    for (Vehicle &vehicle : vehicles_) {
      if (vehicle.model == sim::kNullEntity) vehicle.model = world_.ModelByName(entities, vehicle.name);
      const auto command = vehicle.autopilot.BeginStep();
      if (!command || vehicle.model == sim::kNullEntity) continue;
      if (auto *motors = entities.Component<sim::components::Actuators>(vehicle.model)) {
        motors->Data() = *command;
      } else {
        entities.CreateComponent(vehicle.model, sim::components::Actuators(*command));
      }
    }
  }

  void PostUpdate(const sim::UpdateInfo &info, const sim::EntityComponentManager &entities) override {
    if (info.paused) return;
    if (info.simTime % attitudePeriod_ == 0ns) RelayAttitudes(info.simTime, entities);
    for (Vehicle &vehicle : vehicles_) {
      if (!vehicle.autopilot.Attached()) continue;
      awaited_ = &vehicle;
      vehicle.autopilot.AwaitStep(sockets_);
    }
    awaited_ = nullptr;
    localMessages_.Flush();  // so that a GPS fix reaches PX4 before the next step's time does
  }

 private:
  /// Each PX4 has about 30 threads to watch, so a large team needs more files than the usual 1024.
  static void AllowManyOpenFiles() {
    rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  void RelayAttitudes(std::chrono::nanoseconds time, const sim::EntityComponentManager &entities) {
    for (Vehicle &vehicle : vehicles_) {
      const auto *pose = entities.Component<sim::components::Pose>(vehicle.model);
      if (pose == nullptr) continue;
      vehicle.compass.OnAttitude(time, pose->Data().Rot());
      if (vehicle.gimbal) vehicle.gimbal->OnAttitude(pose->Data().Rot());
    }
  }

  /// Answers with the name of the vehicle that the world is waiting for, or with an empty one.
  bool OnAwaited(const gz::msgs::Empty &, gz::msgs::StringMsg &reply) {
    const Vehicle *vehicle = awaited_;
    reply.set_data(vehicle ? vehicle->name : "");
    return true;
  }

  sim::World world_;
  std::chrono::nanoseconds attitudePeriod_{};
  std::list<Vehicle> vehicles_;
  std::atomic<const Vehicle *> awaited_ = nullptr;
  /// ZeroMQ's threads, which write gz-transport's messages to its sockets.
  Threads sockets_{getpid(), "ZMQbg/IO"};
  LocalMessages localMessages_;
  /// Last, so that its callbacks end before what they use.
  gz::transport::Node node_;
};

}  // namespace sttr

GZ_ADD_PLUGIN(sttr::Lockstep, gz::sim::System, sttr::Lockstep::ISystemConfigure,
              sttr::Lockstep::ISystemPreUpdate, sttr::Lockstep::ISystemPostUpdate)
