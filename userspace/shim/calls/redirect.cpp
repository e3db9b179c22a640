#include "userspace/shim/calls/redirect.hpp"

#include <fcntl.h>

#include <cstring>
#include <span>

#include "userspace/os/arch/machine.hpp"
#include "userspace/shim/calls/spare_stack.hpp"
#include "userspace/shim/libc/interposing.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

using protocol::CallSite;

constexpr uint64_t kDetourAreaBytes = 4 * kPage;
constexpr uint64_t kLongestDetour = sizeof(CallSite::code) + sizeof(arch::Handover);
// Half of what a jump can reach, since the code's own data is some way off too.
constexpr uint64_t kReach = uint64_t{1} << 30;
constexpr int kCodeAccess = PROT_READ | PROT_EXEC;

uint64_t detour_area;
uint64_t detour_bytes_used;

// Keeps one mapping writable at a time.
class CodeWriter {
 public:
  CodeWriter() = default;
  CodeWriter(const CodeWriter&) = delete;
  CodeWriter& operator=(const CodeWriter&) = delete;
  ~CodeWriter() { close(); }

  bool write(uint64_t area_start, uint64_t area_end, uint64_t address, const void* code,
             size_t bytes) {
    if (area_start != start_) {
      close();
      start_ = area_start;
      bytes_ = area_end - area_start;
      is_writable_ = sys(SYS_mprotect, start_, bytes_, kCodeAccess | PROT_WRITE) == 0;
    }
    if (is_writable_) {
      std::memcpy(reinterpret_cast<void*>(address), code, bytes);
      return true;
    }
    // This works where a policy forbids writable code.
    const long memory = sys(SYS_open, "/proc/self/mem", O_WRONLY | O_CLOEXEC);
    const long written = sys(SYS_pwrite64, memory, code, bytes, address);
    sys(SYS_close, memory);
    return written == static_cast<long>(bytes);
  }

 private:
  void close() const {
    if (is_writable_) {
      sys(SYS_mprotect, start_, bytes_, kCodeAccess);
    }
  }

  uint64_t start_ = 0;
  uint64_t bytes_ = 0;
  bool is_writable_ = false;
};

bool is_near(uint64_t one, uint64_t other) { return one - other + kReach < 2 * kReach; }

// The kernel picks a place among the libraries if the one below the code is taken.
bool make_room_for_detour(const CallSite& site) {
  if (detour_area != 0 && is_near(detour_area, site.address) &&
      detour_bytes_used + kLongestDetour <= kDetourAreaBytes) {
    return true;
  }
  for (uint64_t gap = 16 * kDetourAreaBytes; gap < std::min(kReach, site.area_start); gap *= 2) {
    const long area = sys(SYS_mmap, site.area_start - gap, kDetourAreaBytes, kCodeAccess,
                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (failed(area)) {
      return false;
    }
    if (is_near(area, site.address)) {
      detour_area = area;
      detour_bytes_used = 0;
      return true;
    }
    sys(SYS_munmap, area, kDetourAreaBytes);
  }
  return false;
}

arch::Handover handover_of(const CallSite& site, uint64_t detour) {
  return {detour + site.bytes, site.call,
          reinterpret_cast<uint64_t>(site.is_go ? mpager_call_entry_for_go : mpager_call_entry)};
}

// Whether the site leads to this shim already, as it does after a detachment.
bool is_own_detour(const CallSite& site, uint64_t detour) {
  const arch::Handover own = handover_of(site, detour);
  return std::memcmp(reinterpret_cast<void*>(detour + site.bytes), &own, sizeof own) == 0;
}

// A debugger may have set a breakpoint there. But the jump of an earlier shim can be replaced.
bool is_to_be_replaced(const CallSite& site) {
  const auto* const jump = reinterpret_cast<const arch::Jump*>(site.address);
  if (std::memcmp(reinterpret_cast<void*>(site.call), &arch::kSystemCall,
                  sizeof arch::kSystemCall) != 0) {
    return false;
  }
  return jump->opcode == arch::Jump::kOpcode
             ? inherited.is_latecomer &&
                   !is_own_detour(site, site.address + sizeof *jump + jump->distance)
             : std::memcmp(jump, site.code, sizeof *jump) == 0;
}

// Each changed page costs every process a copy. glibc's own functions tell the shim enough about
// its threads and mutexes, and Go's threads end on no stack at all.
bool is_needed(const CallSite& site) {
  switch (site.number) {
    case SYS_exit:
      return !is_loaded_by_glibc() && !site.is_go;
    case SYS_futex:
    case SYS_set_tid_address:
    case SYS_set_robust_list:
    case SYS_wait4:
    case SYS_waitid:
    case SYS_pread64:
    case SYS_pwrite64:
      return !is_loaded_by_glibc();
    default:
      return true;
  }
}

void redirect(const CallSite& site, CodeWriter& detours, CodeWriter& sites) {
  const uint64_t detour = detour_area + detour_bytes_used;
  uint8_t code[kLongestDetour];
  std::memcpy(code, site.code, site.bytes);
  if (site.displacement_at != 0) {
    int32_t distance = 0;
    std::memcpy(&distance, code + site.displacement_at, sizeof distance);
    if (__builtin_add_overflow(distance, static_cast<int64_t>(site.address - detour), &distance)) {
      return;
    }
    std::memcpy(code + site.displacement_at, &distance, sizeof distance);
  }
  const arch::Handover handover = handover_of(site, detour);
  std::memcpy(code + site.bytes, &handover, sizeof handover);
  const size_t bytes = site.bytes + sizeof handover;
  if (detours.write(detour_area, detour_area + kDetourAreaBytes, detour, code, bytes)) {
    detour_bytes_used += bytes;
    const arch::Jump jump(site.address, detour);
    sites.write(site.area_start, site.area_end, site.address, &jump, sizeof jump);
  }
}

// Returns the address to go on from, or 0 if these were the last.
uint64_t redirect_all(std::span<const CallSite> listed) {
  if (std::ranges::any_of(listed, &CallSite::is_go)) {
    inherited.has_go = true;
    map_spare_stacks();  // before a filter can forbid it
  }
  CodeWriter detours;
  CodeWriter sites;
  for (const CallSite& site : listed) {
    if (is_needed(site) && is_to_be_replaced(site) && make_room_for_detour(site)) {
      redirect(site, detours, sites);
    }
  }
  return listed.size() == protocol::kSitesAtOnce ? listed.back().address + 1 : 0;
}

void redirect_between(const protocol::Mailbox& mailbox, uint64_t start, uint64_t end) {
  while (start != 0) {
    const uint64_t count = call_pager(protocol::Call::kFindSites, start, end - start,
                                      reinterpret_cast<uint64_t>(mpager_call_entry));
    start = count > 0 && !is_confined() ? redirect_all({mailbox.sites, count}) : 0;
  }
}

}  // namespace

void redirect_first_calls() {
  if (const protocol::Mailbox* const mailbox = own_mailbox()) {
    // The pager's slow calls are served in order.
    if (mailbox->first_sites == 0) {
      call_pager(protocol::Call::kFindSites);
    }
    const uint64_t next =
        redirect_all({mailbox->sites, std::max(mailbox->first_sites.load(), 1U) - 1});
    redirect_between(*mailbox, next, protocol::kAddressLimit);
  }
}

// If two threads map code at once, the calls of one stay raw.
void redirect_calls(uint64_t address, uint64_t bytes) {
  const protocol::Mailbox* const mailbox = (attach(), own_mailbox());
  if (mailbox != nullptr && !inherited.process->is_redirecting.exchange(true)) {
    redirect_between(*mailbox, address, address + bytes);
    inherited.process->is_redirecting = false;
  }
}

}  // namespace mpager::shim
