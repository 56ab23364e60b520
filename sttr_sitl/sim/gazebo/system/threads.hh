// Tells from /proc when the threads of a process have nothing left to do.

#pragma once

#include <fcntl.h>
#include <sys/types.h>
#include <unistd.h>

#include <chrono>
#include <filesystem>
#include <fstream>
#include <map>
#include <string>
#include <string_view>
#include <thread>
#include <utility>

namespace sttr {

using namespace std::chrono_literals;

/// The threads of one process whose names begin with a prefix.
///
/// A thread that waits for a core counts as running, so a busy machine cannot make it look at rest.
class Threads {
 public:
  Threads(pid_t process, std::string prefix)
      : folder_("/proc/" + std::to_string(process) + "/task"), prefix_(std::move(prefix)) {}
  Threads(const Threads &) = delete;
  Threads &operator=(const Threads &) = delete;

  ~Threads() {
    for (auto &[id, thread] : threads_) Ignore(thread.file);
  }

  /// Starts to watch the threads that have begun since the last call.
  void FindNew() {
    std::error_code gone;
    for (std::filesystem::directory_iterator each(folder_, gone), end; each != end; each.increment(gone)) {
      const auto [entry, isNew] = threads_.emplace(each->path().filename(), Thread());
      if (isNew && NameOf(each->path()).rfind(prefix_, 0) == 0) {
        entry->second.file = open((each->path() / "stat").c_str(), O_RDONLY | O_CLOEXEC);
      }
    }
  }

  /// Marks as quiet the threads that have run fewer than `least` times since the last call.
  void FindQuiet(long least) {
    for (auto &[id, thread] : threads_) {
      long ran = 0, waited = 0, runs = 0;
      std::ifstream(folder_ / id / "schedstat") >> ran >> waited >> runs;
      thread.quiet = thread.runs > 0 && runs - thread.runs < least;  // a kernel that keeps no count gives 0
      thread.runs = runs;
    }
  }

  /// Returns once one pass has found every thread asleep. It does not return while the process is stopped.
  void AwaitRest(bool quietToo = true) {
    for (bool waited = true; waited;) {
      waited = false;
      for (auto &[id, thread] : threads_) {
        if (quietToo || !thread.quiet) waited |= AwaitSleep(thread.file);
      }
    }
  }

 private:
  static constexpr int kIgnored = -1;

  struct Thread {
    /// Its open `stat` file.
    int file = kIgnored;
    /// How many times it had been given a core at the last count.
    long runs = 0;
    bool quiet = false;
  };

  /// The first pause between two looks at a thread: about as long as one of PX4's modules runs.
  static constexpr auto kFirstPause = 50us;
  /// The pauses double up to this, so that a long wait costs little.
  static constexpr auto kLongestPause = 1600us;
  /// A thread that runs for this long without sleeping is taken to be one that never sleeps.
  static constexpr auto kLongestRun = 5s;

  /// Waits until one thread sleeps, and returns whether that took any waiting.
  static bool AwaitSleep(int &file) {
    auto pause = kFirstPause;
    auto ran = 0us;
    bool waited = false;
    for (char state = StateOf(file); IsBusy(state); state = StateOf(file)) {
      std::this_thread::sleep_for(pause);
      waited = true;
      if (state == 'R') ran += pause;
      if (ran > kLongestRun) Ignore(file);
      if (pause < kLongestPause) pause *= 2;
    }
    return waited;
  }

  /// Whether a state of proc(5) means running, waiting for the disk, or stopped by a signal or a debugger.
  static bool IsBusy(char state) { return state == 'R' || state == 'D' || state == 'T' || state == 't'; }

  /// The letter after the bracketed name in a thread's `stat`, or 'X' if it has ended or is ignored.
  static char StateOf(int &file) {
    char start[64];
    const ssize_t size = file == kIgnored ? 0 : pread(file, start, sizeof start, 0);
    if (size <= 0) {
      Ignore(file);
      return 'X';
    }
    const std::string_view text(start, size);
    const size_t state = text.rfind(')') + 2;
    return state < text.size() ? text[state] : 'X';
  }

  static std::string NameOf(const std::filesystem::path &thread) {
    std::string name;
    std::getline(std::ifstream(thread / "comm"), name);
    return name;
  }

  static void Ignore(int &file) {
    if (file != kIgnored) close(file);
    file = kIgnored;
  }

  const std::filesystem::path folder_;
  const std::string prefix_;
  /// Each thread, by its id.
  std::map<std::string, Thread> threads_;
};

}  // namespace sttr
