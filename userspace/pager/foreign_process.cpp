#include "userspace/pager/foreign_process.hpp"

#include <array>

#include "common/base/clock.hpp"
#include "common/system/mapping.hpp"

namespace mpager {
namespace {

bool try_copying_over_guard() {
  const Mapping pages = Mapping::anonymous(2 * kPageBytes);
  if (::madvise(pages.data(), kPageBytes, kernel::kAdviceGuardInstall) != 0) {
    return false;
  }
  const auto guard = reinterpret_cast<uint64_t>(pages.data());
  const Userfault own(Userfault::create_for_user_mode());
  return Userfault::enable(own.fd(), 0) != 0 ||
         own.watch(guard, kPageBytes, UFFDIO_REGISTER_MODE_MISSING) != 0 ||
         own.copy(guard, pages.data() + kPageBytes, kPageBytes).error != EEXIST;
}

// Some kernels, such as 6.18, take a guard page for a marker.
bool copy_replaces_guards() {
  static const bool does = try_copying_over_guard();
  return does;
}

}  // namespace

Userfault::Copied ForeignProcess::install(uint64_t address, const std::byte* contents, size_t bytes,
                                          CopyMode mode) {
  return userfault_.copy(address, contents, bytes, mode);
}

// The zero page replaces no guard, but it costs the program a second fault when it writes.
Userfault::Copied ForeignProcess::install_zeros(uint64_t address, const std::byte* zeros,
                                                size_t bytes) {
  if (!copy_replaces_guards()) {
    return userfault_.copy(address, zeros, bytes);
  }
  const Userfault::Copied mapped = userfault_.map_zero_pages(address, bytes);
  if (mapped.error != EEXIST) {
    return mapped;
  }
  const int error = userfault_.unprotect(address, bytes);  // which clears markers
  return error != 0 ? Userfault::Copied{0, error} : userfault_.map_zero_pages(address, bytes);
}

void ForeignProcess::expect_change_of_agent() {
  agent_due_ns_ = monotonic_ns() + 30 * kMillisecondNs;
}

bool ForeignProcess::awaits_agent() const {
  return !(link && link->has_agent()) && monotonic_ns() < agent_due_ns_;
}

ForeignProcess::Markers ForeignProcess::find_markers(uint64_t address, uint64_t pages,
                                                     bool is_falling) const {
  std::array<PageEntry, 64> entries;
  const std::shared_ptr map = pages > 1 || copy_replaces_guards() ? page_map() : nullptr;
  if (map && map->read(is_falling ? address - (pages - 1) * kPageBytes : address,
                       std::span(entries).first(pages))) {
    uint64_t length = 0;
    while (length < pages && entries[is_falling ? pages - 1 - length : length].is_marker()) {
      ++length;
    }
    return {length > 0                   ? Marker::kStands
            : userfault_.has_event_due() ? Marker::kChanging
                                         : Marker::kGone,
            length};
  }
  // The zero page goes only where nothing is, and there it is what the program should read.
  switch (userfault_.map_zero_pages(address, kPageBytes).error) {
    case 0:
      return {Marker::kReplacedByZeros};
    case EEXIST:
      return {Marker::kStands, 1};
    case ENOENT:
    case ESRCH:
      return {userfault_.has_event_due() ? Marker::kChanging : Marker::kGone};
    default:
      return {Marker::kChanging};
  }
}

}  // namespace mpager
