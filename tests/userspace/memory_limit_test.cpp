#include "userspace/os/proc/memory_limit.hpp"

#include <unistd.h>

#include <vector>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

uint64_t limit_with(const std::vector<std::pair<std::string, std::string>>& files) {
  const ScratchDir root;
  for (const auto& [name, text] : files) {
    std::filesystem::create_directories((root.path() / name).parent_path());
    write_file(root / name, text);
  }
  return memory_limit(root.path());
}

TEST_CASE("memory limit: the tightest one of the cgroup and those above it counts") {
  const uint64_t machine = ::sysconf(_SC_PHYS_PAGES) * kPageBytes;
  CHECK(limit_with({}) == machine);
  CHECK(limit_with({{"proc/self/cgroup", "0::/a\n"}, {"sys/fs/cgroup/a/memory.max", "max\n"}}) ==
        machine);
  CHECK(limit_with({{"proc/self/cgroup", "0::/a/b\n"},
                    {"sys/fs/cgroup/a/memory.max", "50000000\n"},
                    {"sys/fs/cgroup/a/b/memory.max", "70000000\n"},
                    {"sys/fs/cgroup/other/memory.max", "1000\n"}}) == 50'000'000);
  CHECK(limit_with({{"proc/self/cgroup", "0::/\n"}, {"sys/fs/cgroup/memory.high", "60000000\n"}}) ==
        60'000'000);
  CHECK(limit_with({{"proc/self/cgroup", "5:cpu:/a\n4:memory:/docker/unseen\n"},
                    {"sys/fs/cgroup/memory/memory.limit_in_bytes", "40000000\n"}}) == 40'000'000);
}

TEST_CASE("memory limit: a budget is a size, a share of it, or most of it") {
  CHECK(parse_budget("64M", kGiB) == 64 * kMiB);
  CHECK(parse_budget("50%", kGiB) == 512 * kMiB);
  CHECK(parse_budget("12.5%", kGiB) == 128 * kMiB);
  CHECK(parse_budget("auto", kGiB) == 896 * kMiB);
  CHECK(parse_budget("auto", 64 * kMiB) == 48 * kMiB);
  for (const char* text : {"0%", "101%", "-5%", "%", "nan%", "half", ""}) {
    CAPTURE(text);
    CHECK_THROWS_AS(parse_budget(text, kGiB), InputError);
  }
}

}  // namespace
}  // namespace mpager::testing
