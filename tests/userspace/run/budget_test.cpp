// What --memory promises, and what the policy makes of it.
#include "common/base/median.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/os/proc/memory_limit.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

// The footprints are several times the bound, so that no allowance can hide an escape.
void check_bound(const CommandLine& command, const SteadyWorkload& steady) {
  PagedProcess paged({"--memory", "32M"}, command);
  uint64_t peak = peak_memory_of(*paged, 3s);
  // Throws if the pager is not among the processes that are counted.
  find_descendant(paged->pid(), "mpager-pager");
  steady.release();
  peak = std::max(peak, peak_memory_of(*paged, 120s));
  check_verified(paged->finish(1s));
  check_really_paged(paged.stats());
  check_memory_bound(peak, paged.stats());
  CHECK(peak >= 28 * kMiB);  // room is kept for a batch and for new processes
  CHECK(paged.stats()["peak_total_bytes"] == doctest::Approx(peak).epsilon(0.1));
  CHECK(paged.stats()["peak_managed_bytes"] >= 192 * kMiB);
}

TEST_CASE("run budget: the measure sees a native tree's memory") {
  const SteadyWorkload steady;
  Process native(CommandLine{"sh", "-c", R"("$@"; exit)", "sh"} + steady.command(64, 0));
  native.await_output("ready");
  CHECK(memory_of_tree(native.pid()) >= 64 * kMiB);
  CHECK(memory_of_tree(native.pid()) <= 66 * kMiB);
}

TEST_CASE("run budget: the measure counts a shared address space once") {
  Process native({workload("preforked"), "hold-with-twin"});
  native.await_output("ready");
  CHECK(memory_of_tree(native.pid()) >= 16 * kMiB);
  CHECK(memory_of_tree(native.pid()) <= 18 * kMiB);
}

TEST_CASE("run budget: the kernel's count stays within the bound") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  check_bound(steady.command(200, 4), steady);
}

TEST_CASE("run budget: one budget holds for a whole tree, even without an environment") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  const char* const three_copies = R"("$@" & a=$!; env -i "$@" & b=$!; "$@" && wait $a && wait $b)";
  check_bound(CommandLine{"sh", "-c", three_copies, "sh"} + steady.command(72, 1), steady);
}

Stats check_footprint(const char* budget, const char* shape) {
  INFO(std::string(shape));
  PagedProcess paged({"--memory", budget}, {workload("footprints"), shape});
  const uint64_t peak = peak_memory_of(*paged, 60s);
  check_verified(paged->finish(1s));
  check_really_paged(paged.stats());
  check_memory_bound(peak, paged.stats());
  return paged.stats();
}

TEST_CASE("run budget: memory that cannot be paged counts too") {
  NEEDS_PAGING();
  check_footprint("32M", "beside-stack");
  check_footprint("32M", "beside-shared");
}

TEST_CASE("run budget: scattered pages cost the pager little more than adjacent ones") {
  NEEDS_PAGING();
  CHECK(check_footprint("32M", "sparse")["overhead_bytes"] <= 4 * kMiB + 100 * 32'768);
}

TEST_CASE("run budget: memory that was left young while RAM was ample is paged later") {
  NEEDS_PAGING();
  CHECK(check_footprint("128M", "outgrow-youth")["unmanaged_bytes"] < 2 * kMiB);
}

TEST_CASE("run budget: while RAM is ample, brief mappings do not reach the pager") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "256M"}, {workload("footprints"), "brief"});
  check_verified(paged->finish());
  CHECK(paged.stats()["first_touch_faults"] < 500);
}

TEST_CASE("run budget: it may be a share of the machine's or the cgroup's memory") {
  NEEDS_PAGING();
  for (const char* budget : {"25%", "auto"}) {
    PagedProcess paged({"--memory", budget}, {"true"});
    CHECK(paged->finish().status == 0);
    CHECK(paged.stats()["budget_bytes"] == parse_budget(budget) / kPageBytes * kPageBytes);
  }
}

TEST_CASE("run budget: nothing is evicted while the budget is ample") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "64M"}, {workload("threads"), "own-pages"});
  check_verified(paged->finish());
  const Stats stats = paged.stats();
  CHECK(stats["peak_managed_bytes"] >= 12 * kMiB);
  for (const char* key : {"soft_faults", "hard_faults", "evictions", "pages_written"}) {
    CHECK_MESSAGE(stats[key] == 0, std::string(key));
  }
}

TEST_CASE("run budget: a page that fork shares counts once") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "64M", "--no-direct"}, {workload("preforked"), "share"});
  check_verified(paged->finish(60s));
  const Stats stats = paged.stats();
  CHECK(stats["processes_managed"] >= 7);
  CHECK(stats["peak_resident_bytes"] >= 40 * kMiB);
  CHECK(stats["evictions"] == 0);
}

TEST_CASE("run budget: the copies that children make of shared pages count") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "32M", "--no-direct"}, {workload("preforked"), "rewrite"});
  const uint64_t peak = peak_memory_of(*paged, 60s);
  check_verified(paged->finish(1s));
  check_really_paged(paged.stats());
  check_memory_bound(peak, paged.stats());
}

TEST_CASE("run budget: on a ring, dominating reads at most 0.8 times what lru does") {
  NEEDS_PAGING();
  const auto pages_read_under = [](const char* policy) {
    PagedProcess paged({"--memory", "36M", "--store", "file", "--no-direct", "--policy", policy},
                       {workload("ring")});
    check_verified(paged->finish());
    check_really_paged(paged.stats());
    return static_cast<double>(paged.stats()["pages_read"]);
  };
  // It draws its victims at random, and its refits land when the scheduler lets them.
  const double typical =
      median(std::vector{pages_read_under("dominating"), pages_read_under("dominating"),
                         pages_read_under("dominating")});
  CHECK(typical <= 0.8 * pages_read_under("lru"));
}

}  // namespace
}  // namespace mpager::testing
