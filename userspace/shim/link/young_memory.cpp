// While RAM is ample, new memory is left to the kernel, which serves it several times as fast. The
// shim only lists it in the mailbox, and the pager adopts what is still there a moment later.
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

using protocol::YoungRange;

// Returns false if the list has no room for the range.
bool try_listing(protocol::Mailbox& mailbox, YoungRange range, bool may_extend) {
  if (mailbox.young_bytes() + range.bytes() > mailbox.most_young_bytes) {
    return false;
  }
  for (std::atomic<YoungRange>& entry : mailbox.young) {
    YoungRange seen = entry;
    const bool extends = may_extend && seen.end() == range.start();
    if ((seen.bytes() == 0 || extends) &&
        entry.compare_exchange_strong(seen,
                                      extends ? YoungRange(seen.start(), range.end()) : range)) {
      return true;
    }
  }
  return false;
}

bool overlaps(YoungRange range, uint64_t address, uint64_t bytes) {
  return range.bytes() > 0 && address < range.end() &&
         (range.start() < address || range.start() - address < bytes);
}

}  // namespace

bool leave_young(uint64_t address, uint64_t bytes, bool is_heap) {
  protocol::Mailbox* const mailbox = own_mailbox();
  if (mailbox == nullptr || bytes > mailbox->most_young_bytes / 2 ||
      address + bytes > protocol::kAddressLimit) {
    return false;
  }
  const YoungRange range(address, address + round_up(bytes));
  return try_listing(*mailbox, range, is_heap) ||
         (end_youth(), try_listing(*mailbox, range, is_heap));
}

void end_youth(uint64_t address, uint64_t bytes, bool only_if_much) {
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    for (const std::atomic<YoungRange>& entry : mailbox->young) {
      if (overlaps(entry, address, bytes)) {
        const ChangeLock lock;
        call_pager(protocol::Call::kAdoptYoung, 0, 0, only_if_much ? 1 : 0);
        return;
      }
    }
  }
}

void forget_stale_youth(uint64_t address, uint64_t bytes) {
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    for (std::atomic<YoungRange>& entry : mailbox->young) {
      if (YoungRange range = entry; overlaps(range, address, bytes)) {
        entry.compare_exchange_strong(range, {});
      }
    }
  }
}

bool forget_if_young(uint64_t address, uint64_t bytes) {
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    for (std::atomic<YoungRange>& entry : mailbox->young) {
      if (YoungRange range = entry;
          bytes > 0 && range.start() == address && range.bytes() == round_up(bytes)) {
        return entry.compare_exchange_strong(range, {});
      }
    }
  }
  return false;
}

}  // namespace mpager::shim
