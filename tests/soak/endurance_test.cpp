// A run that goes on for long, and one that is large.
#include <span>

#include "common/base/median.hpp"
#include "tests/soak/soak.hpp"
#include "tests/support/process_tree.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

constexpr uint64_t kFullSeconds = 1800;
constexpr uint64_t kFullFaults = 10'000'000;

// Something that the pager must not leak, sampled through a run.
struct Gauge {
  // The first quarter is for warming up. Medians, since forks and policies come and go.
  void check_flat() const {
    const auto quarter = [&](size_t index) {
      const auto part =
          std::span(samples).subspan(index * (samples.size() / 4), samples.size() / 4);
      return median({part.begin(), part.end()});
    };
    report_progress(fmt::format("{}, by quarter: {:.0f}, {:.0f}, {:.0f}, {:.0f}", name, quarter(0),
                                quarter(1), quarter(2), quarter(3)));
    CHECK_MESSAGE(quarter(1) > 0, name);
    CHECK_MESSAGE(quarter(3) <= 1.1 * quarter(1) + noise, name);
  }

  std::string name;
  double noise;
  std::vector<double> samples;
};

SOAK_TEST("endurance: no wrong byte and no leak under policy swaps") {
  NEEDS_PAGING();
  const uint64_t seconds = soak_setting("SOAK_SECONDS", kFullSeconds);
  const std::vector<std::string> policies = live_policies();
  PagedProcess paged({"--memory", "3M", "--no-direct"},
                     {workload("differential"), std::to_string(soak_setting("SOAK_SEED", 1)),
                      std::to_string(seconds) + "s"});
  const std::string target = std::to_string(paged->pid());
  REQUIRE(eventually([&] { return run_mpager({"ctl", target, "status"}).status == 0; }));
  const pid_t pager = find_descendant(paged->pid(), "mpager-pager");

  Gauge memory{"the pager's memory in KiB", 1024};
  Gauge descriptors{"descriptors", 8};
  Gauge store{"the store in KiB", 8192};
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(seconds) + 120s;
  for (size_t round = 0; !paged->exits_within(250ms); ++round) {
    REQUIRE_MESSAGE(std::chrono::steady_clock::now() < deadline, "the run hangs");
    const Outcome swap = run_mpager({"ctl", target, "policy", policies[round % policies.size()]});
    const uint64_t bytes = memory_of_tree(pager);
    std::error_code ended;
    const auto fds = std::distance(fs::directory_iterator(fmt::format("/proc/{}/fd", pager), ended),
                                   fs::directory_iterator());
    const Outcome status = run_mpager({"ctl", target, "status", "--json"});
    if (swap.status != 0 || status.status != 0) {
      REQUIRE_MESSAGE(paged->exits_within(5s), swap.err, status.err);
      break;
    }
    const Stats now(status.out);
    memory.samples.push_back(static_cast<double>(bytes) / kKiB);
    descriptors.samples.push_back(static_cast<double>(fds));
    store.samples.push_back(static_cast<double>(now["store_bytes"]) / kKiB);
    if (round % 200 == 199) {
      report_progress(fmt::format("{} s: {} faults", now["seconds"], faults_in(now)));
    }
  }

  check_verified(paged->finish());
  const Stats stats = paged.stats();
  report_progress(fmt::format("{} faults, {} policy swaps and {} processes in {} s",
                              faults_in(stats), stats["policy_swaps"], stats["processes_managed"],
                              stats["seconds"]));
  check_really_paged(stats);
  CHECK(faults_in(stats) >= kFullFaults * seconds / kFullSeconds);
  CHECK(stats["policy_swaps"] >= seconds);
  REQUIRE(memory.samples.size() >= 4);
  for (const Gauge* gauge : {&memory, &descriptors, &store}) {
    gauge->check_flat();
  }
}

SOAK_TEST("heap: ten times the budget stays within the memory bound") {
  NEEDS_PAGING();
  const auto mebibytes = static_cast<unsigned>(soak_setting("SOAK_HEAP_MIB", 10'240));
  SKIP_UNLESS(fs::space(ScratchDir().path()).available > mebibytes * kMiB * 5 / 4,
              "the disk has no room for the store");
  const SteadyWorkload steady;
  steady.release();
  PagedProcess paged({"--memory", std::to_string(mebibytes / 10) + "M"},
                     steady.command(mebibytes, 0));
  uint64_t peak = 0;
  for (auto left = 3600s; left > 0s && !paged->exits_within(1s); --left) {
    peak = std::max(peak, memory_of_tree(paged->pid()));
  }
  check_verified(paged->finish(1s));
  const Stats stats = paged.stats();
  const uint64_t pages = stats["peak_managed_bytes"] / kPageBytes;
  report_progress(fmt::format("{} MiB managed in {} s; peak {} MiB, of which overhead {} MiB",
                              pages * kPageBytes / kMiB, stats["seconds"], peak / kMiB,
                              stats["overhead_bytes"] / kMiB));
  check_really_paged(stats);
  check_memory_bound(peak, stats);
  CHECK(stats["peak_managed_bytes"] >= mebibytes * kMiB);
  CHECK(stats["overhead_bytes"] <= 8 * kMiB + 90 * pages);
}

}  // namespace
}  // namespace mpager::testing
