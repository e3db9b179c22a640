// Usage: slow_read FOLDER plain|thread|inline|portable
// Once FOLDER/read exists, a thread touches one evicted page, whose read the test holds. Once
// FOLDER/overtake exists, others fault on all the remaining pages. `plain` uses no region.
#include <atomic>
#include <string>
#include <thread>

#include "mpager/mpager.h"
#include "tests/workloads/workload.hpp"

namespace {

using namespace workload;

constexpr size_t kPages = 8 * kPagesInMiB;

Pages map_region(std::string_view mode) {
  const mpager_options options{.size = sizeof options,
                               .flags = MPAGER_NO_PREFETCH,
                               .budget_bytes = 2 << 20,
                               .fault_modes = mode == "thread"   ? MPAGER_FAULTS_THREAD
                                              : mode == "inline" ? MPAGER_FAULTS_INLINE
                                                                 : MPAGER_FAULTS_PORTABLE,
                               .policy = "lru"};
  mpager_pager* pager = nullptr;
  mpager_region* region = nullptr;
  const bool is_mapped =
      mpager_open(&options, &pager) == 0 && mpager_map(pager, kPages * kPageBytes, &region) == 0;
  require(is_mapped, mpager_error());
  return {mpager_region_data(region), kPages};
}

}  // namespace

int main(int argc, char** argv) {
  require(argc == 3, "usage: slow_read FOLDER MODE");
  // Stacks and arguments are never evicted, so waiting causes no read that could be the held one.
  const auto await_file = [folder = argv[1]](const char* name) {
    char path[4096];
    std::snprintf(path, sizeof path, "%s/%s", folder, name);
    while (::access(path, F_OK) != 0) {
      ::usleep(1000);
    }
  };
  const Pages pages =
      std::string_view(argv[2]) == "plain" ? Pages::map(kPages) : map_region(argv[2]);
  std::atomic<bool> is_waiting = false;
  std::atomic<bool> has_read = false;
  std::jthread slow([&is_waiting, &has_read, await_file, pages] {
    const Pages page = pages.page(0);
    std::atomic<bool>& done = has_read;
    const auto await = await_file;
    is_waiting = true;
    await("read");
    page.expect(1);
    done = true;
  });
  while (!is_waiting) {
    ::usleep(1000);
  }
  const Pages rest = pages.slice(1, kPages - 1);
  pages.fill(1);
  rest.expect(1);
  say("ready");

  await_file("overtake");
  std::jthread([&] { rest.fill(2); }).join();
  rest.expect(2);
  require(!has_read, "the slow read is still held");
  say("overtaken");
  slow.join();
  say("verified");
}
