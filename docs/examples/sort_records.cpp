// Usage: sort_records [MEBIBYTES]
// Sorts records in a quarter of their size in RAM, without privilege and in containers too.
//   c++ -O2 -std=c++17 -Icommon/include docs/examples/sort_records.cpp -Lbuild -lmpager
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <mpager/mpager.hpp>
#include <random>
#include <vector>

namespace {

constexpr uint64_t kMiB = 1 << 20;

struct Record {
  uint64_t key;
  std::array<uint64_t, 31> payload;
};

// It depends on every word of a record, and its sum over the records not on their order.
uint64_t hash_of(const Record& record) {
  uint64_t hash = record.key;
  for (const uint64_t word : record.payload) {
    hash = (hash ^ word ^ hash >> 32) * 0x9e3779b97f4a7c15;
  }
  return hash;
}

bool sorts_correctly(std::pmr::memory_resource& memory, uint64_t bytes) {
  std::pmr::vector<Record> records(&memory);
  records.reserve(bytes / sizeof(Record));
  std::mt19937_64 random(1);
  uint64_t sum = 0;
  while (records.size() < records.capacity()) {
    Record& record = records.emplace_back();
    record.key = random();
    record.payload.fill(random());
    sum += hash_of(record);
  }

  const auto by_key = [](const Record& left, const Record& right) { return left.key < right.key; };
  std::sort(records.begin(), records.end(), by_key);

  for (const Record& record : records) {
    sum -= hash_of(record);
  }
  return sum == 0 && std::is_sorted(records.begin(), records.end(), by_key);
}

void print_summary(const mpager_stats& stats, double seconds) {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const char* mode = stats.fault_mode == MPAGER_FAULTS_INLINE   ? "inline"
                     : stats.fault_mode == MPAGER_FAULTS_THREAD ? "thread"
                                                                : "portable";
  std::printf("The records are in order and intact, after %.2f s in the %s mode.\n", seconds, mode);
  std::printf("Peak RAM: %ld MiB, with the pager's own counted.\n", usage.ru_maxrss / 1024);
  std::printf("Faults: %" PRIu64 " hard, %" PRIu64 " soft, %" PRIu64 " first touches.\n",
              stats.hard_faults, stats.soft_faults, stats.first_touch_faults);
}

}  // namespace

int main(int argc, char** argv) try {
  const uint64_t mebibytes = argc > 1 ? std::strtoul(argv[1], nullptr, 10) : 256;
  const mpager::Pager pager(mebibytes / 4 * kMiB, MPAGER_FAULTS_ANY);
  mpager::MemoryResource memory(pager);

  std::printf("Sorting %" PRIu64 " MiB of records with std::sort, in a budget of %" PRIu64
              " MiB.\n",
              mebibytes, mebibytes / 4);
  std::fflush(stdout);
  const auto start = std::chrono::steady_clock::now();
  if (!sorts_correctly(memory, mebibytes * kMiB)) {
    std::fputs("The records came out wrong.\n", stderr);
    return 1;
  }
  print_summary(pager.stats(),
                std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
