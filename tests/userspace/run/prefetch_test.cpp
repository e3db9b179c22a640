// Reading ahead under `run`, by counts.
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

Stats walk(const char* kind, const CommandLine& options) {
  PagedProcess paged(CommandLine{"--memory", "26M", "--store", "file", "--no-direct"} + options,
                     {workload("pointers"), kind});
  check_verified(paged->finish());
  return paged.stats();
}

TEST_CASE("run prefetch: a walk over shuffled pointers misses seldom, at one hop or two") {
  NEEDS_PAGING();
  for (const char* kind : {"objects", "bodies"}) {
    const Stats plain = walk(kind, {"--prefetch", "off"});
    const Stats ahead = walk(kind, {});
    INFO(std::string(kind), plain.json(), ahead.json());
    CHECK(plain["prefetched"] == 0);
    CHECK(ahead["hard_faults"] <= plain["hard_faults"] * 4 / 10);
    CHECK(ahead["pages_read"] <= plain["pages_read"] * 5 / 4);
  }
}

TEST_CASE("run prefetch: the pager reads what a plugin's hook names") {
  NEEDS_PAGING();
  const std::string plugin = build_path("tests/plugins/wishful.so");
  const Stats wished = walk("scattered", {"--policy", plugin});
  CHECK(wished["policy_fallbacks"] == 0);
  CHECK(wished["prefetched"] > 1000 + 2 * walk("scattered", {"--policy", "fifo"})["prefetched"]);
  CHECK(walk("scattered", {"--policy", plugin, "--prefetch", "off"})["prefetched"] == 0);
}

}  // namespace
}  // namespace mpager::testing
