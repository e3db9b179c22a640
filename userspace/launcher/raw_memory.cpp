#include "userspace/launcher/raw_memory.hpp"

#include <fcntl.h>

#include "userspace/launcher/agent_link.hpp"
#include "userspace/uffd/process_memory.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLeastBytes = 64 * kPageBytes;
// Beyond this a mapping is a reservation, and looking for present pages would take too long.
constexpr uint64_t kMostBytesSearched = 16384 * kMiB;
constexpr uint64_t kPresent = uint64_t{1} << 63;

// Stacks grow down, refuse huge pages or follow a guard. The shim's own memory has advice on fork.
bool is_worth_watching(const MemoryArea& area, const MemoryArea& previous) {
  const bool follows_guard = previous.end == area.start && previous.permissions == "---p" &&
                             previous.end - previous.start < kLeastBytes;
  return area.is_anonymous && area.permissions.ends_with('p') && !follows_guard &&
         area.anonymous_bytes >= kLeastBytes && area.end <= protocol::kAddressLimit &&
         std::ranges::none_of(std::array{"um", "uw", "gd", "nh", "dc", "wf", "lo"},
                              [&](const char* flag) { return area.has_flag(flag); });
}

// While it lives the shim changes nothing, and the pager notes what raw calls take away.
class Stillness {
 public:
  explicit Stillness(Space& space) : space_(space) {
    const std::lock_guard lock(space.mutex);
    link_ = std::dynamic_pointer_cast<AgentLink>(space.parker);
    space.unmapped_during_scan.emplace();
  }
  Stillness(const Stillness&) = delete;
  Stillness& operator=(const Stillness&) = delete;
  ~Stillness() {
    if (link_) {
      link_->thaw_changes();
    }
    const std::lock_guard lock(space_.mutex);
    space_.unmapped_during_scan.reset();
  }

  bool begin() const { return link_ && link_->freeze_changes(); }

 private:
  Space& space_;
  std::shared_ptr<AgentLink> link_;
};

std::vector<MemoryArea> watch_new_areas(pid_t pid, Space& space) {
  std::vector<MemoryArea> watched;
  MemoryArea previous;
  for (const MemoryArea& area : read_areas(pid, Listing::kDetailed)) {
    if (is_worth_watching(area, previous)) {
      const std::lock_guard lock(space.mutex);
      if (space.memory->faults()->watch(area.start, area.end - area.start,
                                        UFFDIO_REGISTER_MODE_MISSING) == 0) {
        space.wiped_on_fork.set(area.start, area.end, false);
        space.left_out_of_fork.set(area.start, area.end, false);
        watched.push_back(area);
      }
    }
    previous = area;
  }
  return watched;
}

void adopt_present_pages(Pager& pager, Space& space, int page_map, uint64_t start, uint64_t end) {
  std::vector<uint64_t> entries(4096);
  for (uint64_t base = start; base < end; base += entries.size() * kPageBytes) {
    const uint64_t pages = std::min(entries.size(), (end - base) / kPageBytes);
    const auto bytes = static_cast<ssize_t>(pages * sizeof entries[0]);
    if (::pread(page_map, entries.data(), bytes, base / kPageBytes * sizeof entries[0]) != bytes) {
      return;
    }
    for (uint64_t first = 0, last = 0; first < pages; first = last + 1) {
      for (last = first; last < pages && (entries[last] & kPresent) != 0;) {
        ++last;
      }
      pager.adopt(space, base + first * kPageBytes, (last - first) * kPageBytes);
    }
  }
}

}  // namespace

Scan adopt_raw_memory(Pager& pager, pid_t pid, Space& space) {
  const Stillness stillness(space);
  if (!stillness.begin()) {
    return Scan::kBusy;
  }
  const std::vector<MemoryArea> watched = watch_new_areas(pid, space);
  if (watched.empty()) {
    return Scan::kFoundNone;
  }
  // A page that is taken from memory that is not watched comes back as zeros, and a raw call may
  // have changed the map since the first listing.
  const UniqueFd page_map(::open(proc_path(pid, "pagemap").c_str(), O_RDONLY | O_CLOEXEC));
  for (const MemoryArea& area : read_areas(pid, Listing::kDetailed)) {
    for (const MemoryArea& wanted : watched) {
      if (area.is_anonymous && area.is_watched()) {
        const uint64_t start = std::max(area.start, wanted.start);
        adopt_present_pages(pager, space, page_map.get(), start,
                            std::min({area.end, wanted.end, start + kMostBytesSearched}));
      }
    }
  }
  return Scan::kFoundSome;
}

}  // namespace mpager
