#pragma once

#include "common/base/size.hpp"
#include "tests/support/paging.hpp"
#include "tests/support/testing.hpp"

#define NEEDS_PAGING()                                         \
  SKIP_UNLESS(::mpager::testing::obstacle_to_paging().empty(), \
              ::mpager::testing::obstacle_to_paging())

namespace mpager::testing {

inline constexpr int kOwnFailure = 125;
inline const CommandLine kQuiet{"--quiet", "--memory", "4M"};

inline void check_verified(const Outcome& outcome) {
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(outcome.out.ends_with("verified\n"));
  CHECK(outcome.err == "");
}

// Without this, a program that escaped the pager would pass every test.
inline void check_really_paged(const Stats& stats) {
  INFO(stats.json());
  CHECK(stats["evictions"] > 0);
  CHECK(stats["pages_written"] + stats["pages_compressed"] > 0);
  CHECK(stats["pages_read"] > 0);
  CHECK(stats["policy_fallbacks"] == 0);
}

// The promise of --memory, for the tree and the pager together. Below 32 MiB, mpager's own RAM and
// the half that is left to the program's pages may not fit.
inline void check_memory_bound(uint64_t peak_bytes, const Stats& stats) {
  const uint64_t budget = stats["budget_bytes"];
  INFO(stats.json());
  CHECK(peak_bytes <= budget * 105 / 100 + (budget < 32 * kMiB ? 6 * kMiB : 0));
  CHECK(stats["peak_resident_bytes"] <= budget);
}

// mpager itself gave up, with a message that holds each of these parts.
inline void check_own_failure(const Outcome& outcome, const std::vector<std::string>& parts) {
  INFO(outcome.err);
  CHECK(outcome.status == kOwnFailure);
  CHECK(outcome.err.starts_with("mpager:"));
  for (const std::string& part : parts) {
    CHECK_MESSAGE(contains(outcome.err, part), part);
  }
}

// A prefix that sets these `prlimit` options as in a container, where root cannot lift hard limits.
inline CommandLine limited(const CommandLine& limits) {
  return CommandLine{"setpriv", "--bounding-set=-sys_resource", "--inh-caps=-sys_resource",
                     "prlimit"} +
         limits;
}

// mpager and some workloads where any user can run them, as the build folder may be private.
class PublicCopy {
 public:
  PublicCopy() {
    for (const char* file : {"mpager", "libmpager-shim.so", "tests/workloads/processes",
                             "tests/workloads/raw_forks"}) {
      const std::filesystem::path copy = folder_.path() / std::filesystem::path(file).filename();
      std::filesystem::copy(build_path(file), copy);
      std::filesystem::permissions(copy, std::filesystem::perms{0755});
    }
    std::filesystem::permissions(folder_.path(), std::filesystem::perms{01777});
  }

  std::string operator/(const std::string& name) const { return folder_ / name; }

 private:
  ScratchDir folder_;
};

}  // namespace mpager::testing
