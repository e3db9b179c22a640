#pragma once

#include <algorithm>
#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

#define NEEDS_ATTACHING() \
  NEEDS_PAGING();         \
  SKIP_UNLESS(::geteuid() == 0, "tracing another's child may need root")

namespace mpager::testing {

inline constexpr std::chrono::seconds kPatience{60};

inline Outcome ctl(const CommandLine& request, const std::string& run = unique_name()) {
  return run_mpager(CommandLine{"ctl", run} + request);
}

inline void require_done(const Outcome& outcome) {
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
}

inline Stats live_status() {
  const Outcome outcome = ctl({"status", "--json"});
  require_done(outcome);
  return Stats(outcome.out);
}

inline bool has_userfault_areas(pid_t pid) {
  return contains(read_file("/proc/" + std::to_string(pid) + "/smaps"), " um ");
}

// Lowers the budget of the test's run, and waits until pages with contents have left.
inline void squeeze(const std::string& budget = "12M", uint64_t least_bytes_out = 16 * kMiB) {
  require_done(ctl({"memory", budget}));
  const bool has_evicted = eventually([&] {
    const Stats status = live_status();
    return (status["pages_written"] + status["pages_compressed"]) * kPageBytes >= least_bytes_out;
  });
  REQUIRE_MESSAGE(has_evicted, live_status().json());
}

// A workload that checks its memory when it is told to stop.
class LiveWorkload {
 public:
  // The stop file is added to the command.
  explicit LiveWorkload(const CommandLine& command)
      : process_(command + CommandLine{folder_ / "stop"}) {
    process_.await_output("ready");
  }

  static CommandLine steady(const char* threads = "2") {
    return {workload("steady"), "48", threads};
  }
  static CommandLine long_lived(const char* name) { return {workload("long_lived"), name}; }

  Process* operator->() { return &process_; }
  pid_t pid() const { return process_.pid(); }
  void release() const { write_file(folder_ / "stop", ""); }
  void verify() {
    release();
    check_verified(process_.finish(kPatience));
  }

 private:
  ScratchDir folder_;
  Process process_;
};

// `mpager attach` under the test's name, from the moment that it answers. RAM is ample by default.
class Attachment {
 public:
  explicit Attachment(pid_t pid, const CommandLine& options = {}, const CommandLine& prefix = {})
      : front_(prefix + command(pid, options + CommandLine{"--stats", folder_ / "stats"})) {
    const auto answers = [] { return ctl({"status"}).status == 0; };
    if (!eventually([&] { return front_.exits_within({}) || answers(); }) || !answers()) {
      FAIL(front_.finish(kPatience).err);
    }
  }

  static CommandLine command(pid_t pid, const CommandLine& options = {}) {
    const bool has_budget = std::ranges::count(options, "--memory") > 0;
    return CommandLine{build_path("mpager"), "attach", "--name", unique_name()} + options +
           (has_budget ? CommandLine{} : CommandLine{"--memory", "1G"}) +
           CommandLine{std::to_string(pid)};
  }

  Process* operator->() { return &front_; }
  // Waits for a good end, and returns what it printed.
  std::string finish() {
    const Outcome outcome = front_.finish(kPatience);
    require_done(outcome);
    return outcome.err;
  }
  void detach() {
    require_done(ctl({"detach"}));
    finish();
  }
  // Once it has finished.
  Stats stats() const { return Stats(read_file(folder_ / "stats")); }

 private:
  ScratchDir folder_;
  Process front_;
};

}  // namespace mpager::testing
