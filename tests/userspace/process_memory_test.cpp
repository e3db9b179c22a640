#include "userspace/uffd/process_memory.hpp"

#include <fcntl.h>

#include "tests/support/files.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("pager: a process's map is taken only from the kernel's detailed listing") {
  const auto areas_in = [](const std::string& path) {
    return MemoryMap(UniqueFd(::open(path.c_str(), O_RDONLY | O_CLOEXEC))).read().size();
  };
  const ScratchDir folder;
  write_file(folder / "smaps", read_file("/proc/self/smaps"));
  CHECK(areas_in("/proc/self/smaps") > 0);
  CHECK(areas_in("/proc/self/maps") == 0);
  CHECK(areas_in(folder / "smaps") == 0);
  CHECK(areas_in(folder / "absent") == 0);
}

}  // namespace
}  // namespace mpager::testing
