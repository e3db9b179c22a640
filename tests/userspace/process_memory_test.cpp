#include "userspace/os/proc/process_memory.hpp"

#include <unistd.h>

#include "common/base/size.hpp"
#include "common/system/mapping.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

TEST_CASE("process memory: an area is followed as it grows, and given up when it shrinks or goes") {
  MemoryArea unmapped{.start = 0, .end = kPageBytes};
  SKIP_UNLESS(!refresh_area(unmapped, ::getpid()), "it needs Linux 6.11");
  const Mapping pages = Mapping::anonymous(6 * kPageBytes);
  // Other access keeps it from merging with its neighbours.
  REQUIRE(::mprotect(pages.data() + kPageBytes, 4 * kPageBytes, PROT_READ) == 0);
  const uint64_t start = reinterpret_cast<uint64_t>(pages.data()) + kPageBytes;

  MemoryArea area{.start = start + kPageBytes, .end = start + 2 * kPageBytes};
  CHECK(refresh_area(area, ::getpid()));
  CHECK(area.start == start);
  CHECK(area.end == start + 4 * kPageBytes);

  REQUIRE(::mprotect(pages.data() + 4 * kPageBytes, kPageBytes, PROT_NONE) == 0);
  CHECK_FALSE(refresh_area(area, ::getpid()));
}

}  // namespace
}  // namespace mpager
