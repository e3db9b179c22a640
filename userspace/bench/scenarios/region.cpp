// Regions, through the same public calls that a user's program makes.
#include <algorithm>
#include <memory>

#include "userspace/bench/scenarios/scenarios.hpp"
#include "userspace/control/view/status_view.hpp"

namespace mpager::bench {
namespace {

void check(int result) {
  if (result == -ENOTSUP) {
    throw Unavailable(mpager_error());
  }
  if (result != 0) {
    throw Error(mpager_error());
  }
}

// A pager with one region at a time.
class RegionMemory : public PagedMemory {
 public:
  RegionMemory(uint32_t modes, const Workload& workload, const Settings& settings)
      : is_remote_(workload.servers != 0) {
    const mpager_options options{
        .size = sizeof options,
        .flags = workload.is_direct ? 0U : uint32_t{MPAGER_NO_DIRECT},
        .budget_bytes = workload.budget_bytes(),
        .fault_modes = modes,
        .store = workload.store,
        .policy = settings.policy.empty() ? nullptr : settings.policy.c_str(),
        .store_url = is_remote_ ? settings.server_url.c_str() : nullptr};
    check(mpager_open(&options, &pager_));
  }
  RegionMemory(const RegionMemory&) = delete;
  RegionMemory& operator=(const RegionMemory&) = delete;
  ~RegionMemory() override { mpager_close(pager_); }

  void map(size_t bytes) { check(mpager_map(pager_, bytes, &region_)); }
  void map(const UniqueFd& file) {
    check(mpager_map_file(pager_, path_of(file).c_str(), 0, 0, MPAGER_FILE_READ_ONLY, &region_));
  }
  void unmap() { check(mpager_unmap(region_)); }

  std::byte* data() const override { return static_cast<std::byte*>(mpager_region_data(region_)); }

  Usage usage() const override {
    mpager_stats now{.size = sizeof now};
    check(mpager_get_stats(pager_, &now));
    return {.faults = is_remote_ ? disk_faults() : now.hard_faults,
            .soft_faults = now.soft_faults,
            .pages_written = now.pages_written,
            .read_ns = now.read_ns,
            .install_ns = now.install_ns,
            .reclaim_ns = now.reclaim_ns,
            .policy_cpu_ns = now.policy_cpu_ns,
            .peak_resident_bytes = now.peak_resident_bytes};
  }

  std::vector<pid_t> processes() const override { return {::getpid()}; }

 private:
  uint64_t disk_faults() const {
    char* json = nullptr;
    check(mpager_get_stats_json(pager_, &json));
    const std::unique_ptr<char, void (*)(void*)> owner(json, std::free);
    return counts_in(json).at("disk_faults");
  }

  bool is_remote_;
  mpager_pager* pager_ = nullptr;
  mpager_region* region_ = nullptr;
};

// Page tables count, since they are what a large mapping could cost.
uint64_t own_ram_bytes() {
  return bytes_in_proc_file("/proc/self/smaps_rollup", "Anonymous:") +
         bytes_in_proc_file("/proc/self/smaps_rollup", "Pss_Shmem:") +
         bytes_in_proc_file("/proc/self/status", "VmPTE:");
}

uint64_t ram_taken_since(uint64_t before) { return std::max(own_ram_bytes(), before) - before; }

}  // namespace

Measurement measure_region(uint32_t modes, const Workload& workload, const Settings& settings) {
  check_room_for(workload);
  RegionMemory memory(modes, workload, settings);
  memory.map(workload.bytes);
  return measure_workload(memory, workload, settings);
}

Measurement measure_sequential_region(uint32_t modes, const Settings& settings) {
  RegionMemory memory(modes, {.is_direct = true}, settings);
  const UniqueFd file = create_direct_working_set_file();
  Measurement measurement = repeat_for(settings.duration, [&](Measurement& so_far) {
    // Anew for each pass, so that every page comes from the disk.
    memory.map(file);
    const std::byte* const working_set = memory.data();
    for (size_t page = 0; page < kWorkingSetPages; ++page) {
      so_far.record(touch_page(working_set, page).duration);
    }
    memory.unmap();
  });
  measurement.usage.add(memory.usage(), {});
  return measurement;
}

Measurement measure_untouched_region(uint32_t modes, const Settings& settings) {
  Measurement measurement;
  const uint64_t without_pager = own_ram_bytes();
  RegionMemory memory(modes, {}, settings);
  // An answer also shows that the pager's threads have started, and taken their RAM.
  const Usage before = memory.usage();
  measurement.pager_bytes = ram_taken_since(without_pager);
  const uint64_t without_region = own_ram_bytes();
  constexpr size_t kBytes = 1024 * kGiB;
  memory.map(kBytes);
  measurement.region_bytes = ram_taken_since(without_region);

  const Clock::time_point start = Clock::now();
  for (size_t offset = 0; offset < kBytes; offset += kGiB) {
    const std::byte* const page = memory.data() + offset;
    measurement.record(timed_load(page).duration);
    if (std::count(page, page + kPageBytes, std::byte{0}) != kPageBytes) {
      throw Error("an untouched page is not all zeros");
    }
  }
  measurement.elapsed = Clock::now() - start;
  measurement.usage.add(memory.usage(), before);
  return measurement;
}

}  // namespace mpager::bench
