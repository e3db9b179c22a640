// Usage: journal thread|inline|portable file|tiered|compressed|mapped direct|cached FOLDER
// Prints "opened", rewrites a region in rounds, and prints "synced ROUND" after each that it could
// sync. A mapped region is the file FOLDER/journal. An error or SIGBUS ends it with status 4 and
// the reason.
#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <numeric>
#include <random>

#include "mpager/mpager.h"
#include "tests/workloads/workload.hpp"

namespace {

using namespace workload;

constexpr size_t kPages = 3 * kPagesInMiB;
constexpr Tag kRounds = 3;

// It allocates nothing, since allocations may be failing.
[[noreturn]] void stop(const char* reason) {
  for (const char* part : {"stopped: ", reason, "\n"}) {
    require(::write(STDERR_FILENO, part, std::strlen(part)) >= 0, "write");
  }
  ::_exit(4);
}

void must(int result) {
  if (result != 0) {
    stop(mpager_error());
  }
}

}  // namespace

int main(int argc, char** argv) {
  require(argc == 5, "usage: journal MODE STORE direct|cached FOLDER");
  std::setvbuf(stdout, nullptr, _IONBF, 0);
  std::signal(SIGBUS, [](int) { stop("SIGBUS"); });
  const std::string_view mode = argv[1];
  const std::string_view store = argv[2];
  const mpager_options options{
      .size = sizeof options,
      .flags = std::string_view(argv[3]) == "cached" ? uint32_t{MPAGER_NO_DIRECT} : 0,
      .budget_bytes = (store == "compressed" ? 2816U : 1024U) << 10,
      .fault_modes = mode == "thread"   ? MPAGER_FAULTS_THREAD
                     : mode == "inline" ? MPAGER_FAULTS_INLINE
                                        : MPAGER_FAULTS_PORTABLE,
      .store = store == "compressed" ? MPAGER_STORE_COMPRESSED
               : store == "tiered"   ? MPAGER_STORE_TIERED
                                     : MPAGER_STORE_FILE,
      .store_dir = argv[4]};
  std::array<char, PATH_MAX> path;
  std::snprintf(path.data(), path.size(), "%s/journal", argv[4]);
  mpager_pager* pager = nullptr;
  mpager_region* region = nullptr;
  must(mpager_open(&options, &pager));
  must(store == "mapped" ? mpager_map_file(pager, path.data(), 0, kPages * kPageBytes,
                                           MPAGER_FILE_CREATE, &region)
                         : mpager_map(pager, kPages * kPageBytes, &region));
  std::puts("opened");

  const Pages pages(mpager_region_data(region), kPages);
  std::array<size_t, kPages> order;
  std::iota(order.begin(), order.end(), 0);
  std::mt19937 random(1);
  for (Tag round = 1; round <= kRounds; ++round) {
    for (const size_t page : order) {
      pages.page(page).expect(round - 1);
      pages.page(page).fill(round);
    }
    std::ranges::shuffle(order, random);
    // A failed sync keeps the changes, so the next round goes on from them.
    if (mpager_sync(region) == 0) {
      std::printf("synced %u\n", round);
    }
  }
  pages.expect(kRounds);
  must(mpager_close(pager));
  std::printf("synced %u\nverified\n", kRounds);
}
