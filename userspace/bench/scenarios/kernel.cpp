// The kernel's own faults: the floor that no userspace pager can go below.
#include <sys/resource.h>

#include "common/system/mapping.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"

namespace mpager::bench {
namespace {

// The kernel maps this many cached neighbours at each file fault, unless it was told otherwise.
constexpr size_t kFaultAroundPages = 16;

uint64_t faults_of_this_thread() {
  rusage usage{};
  ::getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_minflt + usage.ru_majflt;
}

// Repeats a pass that maps about a budget's worth of pages. Unmapping them is timed too, as
// eviction is for a pager.
template <typename Pass>
Measurement repeat_pass(const Settings& settings, const Mapping& memory, Pass pass) {
  const uint64_t faults_before = faults_of_this_thread();
  Measurement measurement = repeat_for(settings.duration, [&](Measurement& so_far) {
    pass(so_far);
    if (::madvise(memory.data(), memory.size(), MADV_DONTNEED) != 0) {
      throw_errno("cannot discard pages");
    }
  });
  measurement.usage.faults = faults_of_this_thread() - faults_before;
  return measurement;
}

}  // namespace

Measurement measure_kernel_minor(const Settings& settings) {
  const Mapping memory = Mapping::anonymous(kBudgetBytes);
  return repeat_pass(settings, memory, [&](Measurement& measurement) {
    // An odd stride visits each of a power of two of pages once, in scattered order.
    static_assert(std::has_single_bit(kBudgetPages));
    constexpr size_t kStride = 10125;
    for (size_t step = 0; step < kBudgetPages; ++step) {
      const size_t page = step * kStride % kBudgetPages;
      std::byte* contents = memory.data() + page * kPageBytes;
      const Clock::time_point before = Clock::now();
      *static_cast<volatile std::byte*>(contents) = std::byte{1};
      measurement.record(Clock::now() - before);
      fill_page(contents, page);
    }
    for (size_t page = 0; page < kBudgetPages; ++page) {
      verify_page(memory.data() + page * kPageBytes, page);
    }
  });
}

Measurement measure_kernel_file(const Settings& settings) {
  const UniqueFd file = create_working_set_file();
  const Mapping memory(kWorkingSetBytes, PROT_READ, MAP_SHARED, file.get());
  RandomToucher reader(memory.data());
  return repeat_pass(settings, memory, [&](Measurement& measurement) {
    for (size_t touch = 0; touch < kBudgetPages / kFaultAroundPages; ++touch) {
      reader.touch(measurement);
    }
  });
}

}  // namespace mpager::bench
