// Checks on the self-verifying workloads of tests/workloads.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include "common/system/unique_fd.hpp"
#include "tests/userspace/run/checks.hpp"

#define NEEDS_NAMESPACES()                                                    \
  NEEDS_PAGING();                                                             \
  SKIP_UNLESS(run({"unshare", "-nmpf", "unshare", "-U", "true"}).status == 0, \
              "namespaces cannot be made here")

namespace mpager::testing {

inline constexpr std::chrono::seconds kCaseLimit{60};
inline const CommandLine kSmallBudget{"--memory", "4M", "--no-direct"};

// It is right natively and when paged, and nothing of it escapes.
inline void check_within_budget(const CommandLine& command) {
  std::string words;
  for (const std::string& word : command) {
    words += word + " ";
  }
  INFO(words);
  check_verified(Process(command).finish(kCaseLimit));
  NEEDS_PAGING();
  PagedProcess paged(kSmallBudget + CommandLine{"--strict"}, command);
  check_verified(paged->finish(kCaseLimit));
  const Stats stats = paged.stats();
  check_really_paged(stats);
  // Held futex words may pass the budget. A region that stayed in RAM is four times as large.
  CHECK(stats["peak_resident_bytes"] <= 3 * stats["budget_bytes"]);
}

// A standard input that stays open until it is ended, for the workloads that wait on theirs.
class HeldInput {
 public:
  HeldInput() {
    // A FIFO needs no further process, which would have to be paged too.
    REQUIRE(::mkfifo(path_.c_str(), 0600) == 0);
    writer_ = UniqueFd(::open(path_.c_str(), O_RDWR | O_CLOEXEC));
  }

  CommandLine feeding(const CommandLine& command) const {
    return CommandLine{"sh", "-c", R"(exec "$@" <"$0")", path_} + command;
  }
  void end() { writer_ = UniqueFd(); }

 private:
  ScratchDir folder_;
  std::string path_ = folder_ / "input";
  UniqueFd writer_;
};

// The workload says "ready", and holds memory outside the budget until its input ends.
inline void check_named_as_escape(const CommandLine& command) {
  const std::string program = std::filesystem::canonical(command[0]);
  HeldInput input;
  PagedProcess paged(kSmallBudget, input.feeding(command));
  paged->await_output("ready");
  CHECK(eventually([&] {
    return contains(run_mpager({"ctl", std::to_string(paged->pid()), "status", "--json"}).out,
                    R"("reason")");
  }));
  input.end();
  const Outcome named = paged->finish(kCaseLimit);
  INFO(named.err);
  CHECK(named.status == 0);
  CHECK(named.out == "ready\nverified\n");
  CHECK(contains(named.err, "mpager: " + program + " (pid "));

  const HeldInput endless;
  PagedProcess strict(kSmallBudget + CommandLine{"--strict"}, endless.feeding(command));
  check_own_failure(strict->finish(kCaseLimit), {"--strict", program});
}

}  // namespace mpager::testing
