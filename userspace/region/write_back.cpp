#include "userspace/region/write_back.hpp"

#include <cstring>

namespace mpager {
namespace {

constexpr size_t kPagesAtATime = 64;

// Returns how many of the pages it dealt with, which is fewer once it is out of room.
size_t queue_changes(const PagerParts& pager, Space& space, std::span<const PageKey> keys) {
  PageTable& table = pager.table;
  // Holding this alone keeps mapped pages mapped, so that they can be read from here.
  const std::lock_guard space_lock(space.mutex);
  auto lock = table.lock();
  for (size_t done = 0; done < keys.size(); ++done) {
    const PageId id = table.find(keys[done]);
    if (id != kNoPage && table[id].state == PageState::kParked) {
      table.write_back_parked(id);
    } else if (id != kNoPage && table[id].is_in_program() && !table.is_guarded(id)) {
      if (table.room() == 0 && !pager.reclaimer.may_overdraw()) {
        return done;
      }
      // A copy, since the program may be writing to it.
      alignas(64) std::array<std::byte, kPageBytes> copy;
      lock.unlock();
      std::memcpy(copy.data(), reinterpret_cast<const void*>(address_of(keys[done])), kPageBytes);
      const Checksum checksum = pager.checksum(copy.data());
      lock.lock();
      table.write_back_copy(id, copy.data(), checksum);
    }
  }
  return keys.size();
}

}  // namespace

void write_back(const PagerParts& pager, Space& space, KeyRange range, const MappedFile& file) {
  PageTable& table = pager.table;
  auto lock = table.lock();
  const uint64_t failures_before = file.failed_writes;
  table.cache().retry_failed_writes();
  std::vector<PageKey> keys;
  for (const PageId id : table.pages_in(range)) {
    if (table[id].state != PageState::kStored ||
        !table.cache().slots().is_written(table[id].slot)) {
      keys.push_back(table[id].key);
    }
  }
  for (std::span<const PageKey> rest = keys; !rest.empty();) {
    lock.unlock();
    const size_t done =
        queue_changes(pager, space, rest.first(std::min(rest.size(), kPagesAtATime)));
    rest = rest.subspan(done);
    pager.reclaimer.make_room();
    table.engine().flush();
    lock.lock();
    if (done == 0 && pager.reclaimer.is_blocked_by_store()) {
      throw SystemError(pager.writer.last_failure().reason, pager.writer.last_failure().error);
    }
  }
  pager.writer.await_home_writes(lock);
  if (file.failed_writes != failures_before) {
    throw SystemError(file.explain(Direction::kWrite, file.write_error), file.write_error);
  }
}

}  // namespace mpager
