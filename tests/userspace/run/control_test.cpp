// The policy and the budget change under a program that never stops checking its memory.
#include <random>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("run control: 1,000 policy swaps and 100 budget changes lose nothing") {
  NEEDS_PAGING();
  const std::vector<std::string> policies = live_policies();
  const std::string name = unique_name();
  const SteadyWorkload steady;
  PagedProcess paged({"--memory", "16M", "--no-direct", "--name", name}, steady.command(64, 1));
  paged->await_output("ready");
  const auto control = [&](const CommandLine& request) {
    const Outcome outcome = run_mpager(CommandLine{"ctl", name} + request);
    REQUIRE_MESSAGE(outcome.status == 0, request.back(), ": ", outcome.err);
    return outcome.out;
  };

  std::mt19937 random(1);
  uint64_t evictions = 0;
  for (int change = 0; change < 100; ++change) {
    std::string policy;
    for (int swap = 0; swap < 10; ++swap) {
      policy = policies[random() % policies.size()];
      control({"policy", policy});
    }
    const uint64_t budget = (1 + random() % 48) * kMiB;
    control({"memory", std::to_string(budget)});
    const Stats status(control({"status", "--json"}));
    CHECK(status.policy() == policy);
    CHECK(status["budget_bytes"] == budget);
    CHECK(status["evictions"] >= evictions);
    evictions = status["evictions"];
  }

  control({"memory", "48M"});
  CHECK(eventually([&] { return memory_of_tree(paged->pid()) >= 44 * kMiB; }));
  control({"memory", "2M"});
  CHECK(eventually([&] { return memory_of_tree(paged->pid()) <= 10 * kMiB; }));
  steady.release();
  check_verified(paged->finish());
  check_really_paged(paged.stats());
  CHECK(paged.stats()["policy_swaps"] == 1000);
}

}  // namespace
}  // namespace mpager::testing
