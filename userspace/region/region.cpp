#include "userspace/region/region.hpp"

#include <fmt/format.h>

#include "userspace/region/write_back.hpp"

namespace mpager {
namespace {

uint64_t pages_for(uint64_t bytes) { return (bytes + kPageBytes - 1) / kPageBytes; }

Mapping reserve_addresses(size_t bytes) {
  if (bytes == 0) {
    throw InputError("a region cannot be empty");
  }
  if (bytes / kPageBytes >= kPagesInSpace) {
    throw_errno("cannot map " + format_size(bytes), ENOMEM);
  }
  Mapping addresses((pages_for(bytes) + 1) * kPageBytes, PROT_NONE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
  // After mlockall, the region would be filled as soon as it became accessible.
  ::munlock(addresses.data(), addresses.size());
  ::madvise(addresses.data(), addresses.size(), MADV_NOHUGEPAGE);
  if (::madvise(addresses.data(), addresses.size(), MADV_DONTFORK) != 0) {
    throw_errno("cannot keep the region from child processes");
  }
  return addresses;
}

}  // namespace

Region::Region(const RegionParts& parts, size_t bytes, std::unique_ptr<MappedFile> file)
    : parts_(parts),
      table_(parts.pager.table),
      bytes_(bytes),
      file_(std::move(file)),
      reservation_(reserve_addresses(bytes)) {
  const std::lock_guard space_lock(parts_.space.mutex);
  parts_.memory.attach(pages(), is_writable());
  if (file_) {
    const auto lock = table_.lock();
    table_.cache().files().add(keys(), *file_);
  }
}

Region::~Region() {
  {
    const std::lock_guard pins_lock(parts_.pins.mutex);
    const std::lock_guard space_lock(parts_.space.mutex);
    const KeyRange range = keys();
    parts_.memory.detach(pages());
    reservation_ = {};
    const auto lock = table_.lock();
    parts_.pins.stretches -= table_.pinned() > 0 ? pinned_stretches_at(range) : 0;
    table_.forget(range);
    if (file_) {
      table_.cache().files().remove(*file_);
    }
  }
  await_transfers();
  parts_.pager.reclaimer.make_room();  // which returns spare frames
  table_.engine().flush();
}

// Failed writes whose pages are gone are dropped by the retry.
void Region::await_transfers() {
  auto lock = table_.lock();
  table_.cache().retry_failed_writes();
  while (file_ && file_->transfers > 0) {
    parts_.pager.writer.await_progress(lock);
    table_.cache().retry_failed_writes();
  }
}

void Region::sync() {
  forgive();
  if (file_ && file_->is_writable()) {
    write_back(parts_.pager, parts_.space, keys(), *file_);
    if (const int error = file_->make_durable()) {
      throw SystemError(file_->explain(Direction::kWrite, error), error);
    }
  }
}

void Region::forgive() {
  {
    // Until the failed writes have been tried again, faults would be refused because of them.
    const auto lock = table_.lock();
    table_.cache().retry_failed_writes();
    parts_.pager.writer.poke();
  }
  const std::lock_guard space_lock(parts_.space.mutex);
  parts_.memory.forgive([this](uint64_t address) {
    const auto lock = table_.lock();
    const PageId id = table_.find(key_of(parts_.space.id, address));
    return id == kNoPage || !table_[id].is_in_program();
  });
}

void Region::pin(size_t offset, size_t bytes) {
  const KeyRange range = pages_touched_by(offset, bytes);
  const std::lock_guard one_at_a_time(parts_.pins.mutex);
  check_room_for_pins(range);
  PageKey key = range.first;
  try {
    for (; key < range.end; ++key) {
      pin(key);
    }
  } catch (...) {
    unpin({range.first, key});
    throw;
  }
}

void Region::check_room_for_pins(KeyRange range) {
  const auto lock = table_.lock();
  const uint64_t total =
      table_.pinned() + range.pages() - table_.pages_in(range, PageState::kPinned).size();
  if (total > table_.budget().pages / 2) {
    throw SystemError(fmt::format("cannot pin {} in all: the limit is half of the budget of {}",
                                  format_size(total * kPageBytes),
                                  format_size(table_.budget().pages * kPageBytes)),
                      ENOMEM);
  }
  // The other half of the mappings is for the pages that come and go.
  const Islands* islands = parts_.memory.islands();
  if (islands != nullptr && range.pages() > 0 && pinned_stretches_at(range) == 0 &&
      std::cmp_greater_equal(parts_.pins.stretches, islands->most / 2)) {
    throw SystemError(fmt::format("cannot pin more than {} separate ranges in the portable mode; "
                                  "join some, or raise vm.max_map_count",
                                  parts_.pins.stretches),
                      ENOMEM);
  }
}

// Those that overlap or adjoin the range. Needs the table's lock.
int64_t Region::pinned_stretches_at(KeyRange range) {
  int64_t stretches = 0;
  PageKey expected = 0;
  for (const PageId id : table_.pages_in({range.first - 1, range.end + 1}, PageState::kPinned)) {
    stretches += std::exchange(expected, table_[id].key + 1) != table_[id].key ? 1 : 0;
  }
  return stretches;
}

void Region::pin(PageKey key) {
  while (!try_pinning(key)) {
    const InlineServers::Failure failure = parts_.servers.serve(address_of(key), is_writable());
    if (failure.error != 0) {
      throw SystemError(failure.reason, failure.error);
    }
  }
  table_.engine().flush();
}

bool Region::try_pinning(PageKey key) {
  const std::shared_lock space_lock(parts_.space.mutex);
  const auto lock = table_.lock();
  const PageId id = table_.find(key);
  if (id == kNoPage || !table_[id].is_in_program() || (is_writable() && table_.is_guarded(id)) ||
      table_.claims().contains(key) || table_.claims().is_leaving(key)) {
    return false;
  }
  parts_.pins.stretches += 1 - pinned_stretches_at({key, key + 1});
  table_.pin(id);
  return true;
}

void Region::unpin(size_t offset, size_t bytes) {
  const KeyRange range = pages_touched_by(offset, bytes);
  const std::lock_guard one_at_a_time(parts_.pins.mutex);
  if (const auto lock = table_.lock();
      table_.pages_in(range, PageState::kPinned).size() != range.pages()) {
    throw InputError("cannot unpin the range: not all of it is pinned");
  }
  unpin(range);
}

void Region::unpin(KeyRange range) {
  for (PageKey key = range.first; key < range.end; ++key) {
    {
      const auto lock = table_.lock();
      table_.unpin(table_.find(key));
      parts_.pins.stretches += pinned_stretches_at({key, key + 1}) - 1;
    }
    table_.engine().flush();
  }
}

void Region::prefetch(size_t offset, size_t bytes) {
  KeyRange range = pages_touched_by(offset, bytes);
  {
    const auto lock = table_.lock();
    range.end = std::min(range.end, range.first + table_.budget().pages / 2);
  }
  parts_.servers.read_ahead(range);
}

void Region::discard(size_t offset, size_t bytes) {
  KeyRange range = pages_touched_by(offset, bytes);
  range.first += offset % kPageBytes != 0 ? 1 : 0;
  range.end -= (offset + bytes) % kPageBytes != 0 && offset + bytes != bytes_ ? 1 : 0;
  if (bytes == 0 || range.first >= range.end) {
    return;
  }
  const std::lock_guard no_new_pins(parts_.pins.mutex);
  if (const auto lock = table_.lock(); !table_.pages_in(range, PageState::kPinned).empty()) {
    throw SystemError("cannot discard the range: some of it is pinned", EBUSY);
  }
  if (file_) {
    parts_.pager.reclaimer.evict(range);
  } else {
    const std::lock_guard space_lock(parts_.space.mutex);
    parts_.memory.release(
        pages().subspan((range.first - keys().first) * kPageBytes, range.pages() * kPageBytes));
    const auto lock = table_.lock();
    table_.forget(range);
  }
  // A thread may be waiting for a read that will no longer be installed.
  parts_.space.wake(range);
  table_.arrivals().ring();
  parts_.pager.reclaimer.make_room();
  table_.engine().flush();
}

KeyRange Region::keys() const {
  const uint64_t start = address_at(pages().data());
  return KeyRange::of(parts_.space.id, start, start + pages().size());
}

KeyRange Region::pages_touched_by(size_t offset, size_t bytes) const {
  if (offset > bytes_ || bytes > bytes_ - offset) {
    throw InputError(fmt::format("{} bytes at offset {} do not fit in a region of {} bytes", bytes,
                                 offset, bytes_));
  }
  const PageKey first = keys().first + offset / kPageBytes;
  return {first, bytes == 0 ? first : keys().first + pages_for(offset + bytes)};
}

}  // namespace mpager
