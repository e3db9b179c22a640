#include "userspace/region/region.hpp"

#include <fmt/format.h>

#include <cstring>

namespace mpager {
namespace {

constexpr size_t kPagesSyncedAtATime = 64;

bool is_pinned(PageState state) { return state == PageState::kPinned; }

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
  const std::lock_guard space_lock(parts_.memory.mutex);
  parts_.memory.attach(pages(), is_writable());
  if (file_) {
    table_.add_file(keys(), *file_);
  }
}

Region::~Region() {
  {
    const std::lock_guard pins_lock(parts_.pins.mutex);
    const std::lock_guard space_lock(parts_.memory.mutex);
    const KeyRange range = keys();
    parts_.memory.detach(pages());
    reservation_ = {};
    parts_.pins.stretches -= parts_.pins.stretches > 0 ? pinned_stretches_at(range) : 0;
    table_.forget(range, file_.get());
  }
  // Failed writes whose pages are gone are dropped by the retry.
  parts_.pager.writer.wait_while([this] {
    table_.retry_failed_writes();
    return file_ && file_->transfers > 0;
  });
  parts_.pager.reclaimer.make_room();  // which returns spare frames
}

void Region::sync() {
  retry_after_failures();
  if (file_ && file_->is_writable()) {
    write_back();
    if (const int error = file_->make_durable()) {
      throw SystemError(file_->explain(Direction::kWrite, error), error);
    }
  }
}

void Region::retry_after_failures() {
  // Until the failed writes have been tried again, faults would be refused because of them.
  table_.retry_failed_writes();
  parts_.pager.writer.wake();
  const std::lock_guard space_lock(parts_.memory.mutex);
  parts_.memory.unpoison([this](uint64_t address) {
    return table_.pages_in(parts_.memory.keys(address, address + kPageBytes), is_in_program)
        .empty();
  });
}

// Returns once every change that was made before the call has been written to the file. The pages
// stay where they are.
void Region::write_back() {
  const PagerParts& pager = parts_.pager;
  const uint64_t failures_before = file_->failed_writes;
  table_.retry_failed_writes();
  // A stored page is in the file, or queued for it.
  const std::vector<PageView> pages =
      table_.pages_in(keys(), [](PageState state) { return state != PageState::kStored; });
  for (std::span<const PageView> rest = pages; !rest.empty();) {
    const size_t done = queue_changes(rest.first(std::min(rest.size(), kPagesSyncedAtATime)));
    rest = rest.subspan(done);
    pager.reclaimer.make_room();
    if (done == 0 && pager.reclaimer.is_blocked_by_store()) {
      const Writer::Failure failure = pager.writer.last_failure();
      throw SystemError(failure.reason, failure.error);
    }
  }
  pager.writer.await_file_writes();
  if (file_->failed_writes != failures_before) {
    const int error = file_->write_error;
    throw SystemError(file_->explain(Direction::kWrite, error), error);
  }
}

size_t Region::queue_changes(std::span<const PageView> pages) {
  using WriteBack = PageTable::WriteBack;
  // Holding this alone keeps mapped pages mapped, so that they can be read from here.
  const std::lock_guard space_lock(parts_.memory.mutex);
  for (size_t done = 0; done < pages.size(); ++done) {
    const PageKey key = pages[done].key;
    const WriteBack need = table_.write_back(key, nullptr, parts_.pager.reclaimer.may_overdraw());
    if (need == WriteBack::kNoRoom) {
      return done;
    }
    if (need == WriteBack::kNeedsCopy) {
      // A copy, since the program may be writing to it.
      alignas(64) std::array<std::byte, kPageBytes> copy;
      std::memcpy(copy.data(), reinterpret_cast<const void*>(address_of(key)), kPageBytes);
      table_.write_back(key, copy.data(), true);
    }
  }
  return pages.size();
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
  const Pressure now = table_.pressure();
  const uint64_t total = now.pinned + range.pages() - pinned_in(range);
  if (total > now.budget.pages / 2) {
    throw SystemError(
        fmt::format("cannot pin {} in all: the limit is half of the budget of {}",
                    format_size(total * kPageBytes), format_size(now.budget.pages * kPageBytes)),
        ENOMEM);
  }
  // The other half of the mappings is for the pages that come and go.
  const MappedRuns* runs = parts_.memory.mapped_runs();
  if (runs != nullptr && range.pages() > 0 && pinned_stretches_at(range) == 0 &&
      std::cmp_greater_equal(parts_.pins.stretches, runs->most / 2)) {
    throw SystemError(fmt::format("cannot pin more than {} separate ranges in the portable mode; "
                                  "join some, or raise vm.max_map_count",
                                  parts_.pins.stretches),
                      ENOMEM);
  }
}

uint64_t Region::pinned_in(KeyRange range) { return table_.pages_in(range, is_pinned).size(); }

// Those that overlap or adjoin the range.
int64_t Region::pinned_stretches_at(KeyRange range) {
  int64_t stretches = 0;
  PageKey expected = 0;
  for (const PageView& page : table_.pages_in({range.first - 1, range.end + 1}, is_pinned)) {
    stretches += std::exchange(expected, page.key + 1) != page.key ? 1 : 0;
  }
  return stretches;
}

void Region::pin(PageKey key) {
  const int64_t joined = pinned_stretches_at(KeyRange::page(key));
  const auto try_pinning = [&] {
    const std::shared_lock space_lock(parts_.memory.mutex);
    return table_.pin(key, is_writable());
  };
  while (!try_pinning()) {
    const InlineServers::Failure failure = parts_.servers.serve(address_of(key), is_writable());
    if (failure.error != 0) {
      throw SystemError(failure.reason, failure.error);
    }
  }
  parts_.pins.stretches += 1 - joined;
}

void Region::unpin(size_t offset, size_t bytes) {
  const KeyRange range = pages_touched_by(offset, bytes);
  const std::lock_guard one_at_a_time(parts_.pins.mutex);
  if (pinned_in(range) != range.pages()) {
    throw InputError("cannot unpin the range: not all of it is pinned");
  }
  unpin(range);
}

void Region::unpin(KeyRange range) {
  for (PageKey key = range.first; key < range.end; ++key) {
    table_.unpin(key);
    parts_.pins.stretches += pinned_stretches_at(KeyRange::page(key)) - 1;
  }
}

void Region::prefetch(size_t offset, size_t bytes) {
  KeyRange range = pages_touched_by(offset, bytes);
  range.end = std::min(range.end, range.first + table_.progress().budget_pages / 2);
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
  if (pinned_in(range) > 0) {
    throw SystemError("cannot discard the range: some of it is pinned", EBUSY);
  }
  if (file_) {
    parts_.pager.reclaimer.evict(range);
  } else {
    const std::lock_guard space_lock(parts_.memory.mutex);
    parts_.memory.release(
        pages().subspan((range.first - keys().first) * kPageBytes, range.pages() * kPageBytes));
    table_.forget(range);
  }
  // A thread may be waiting for a read that will no longer be installed.
  parts_.memory.wake(range);
  parts_.pager.arrivals.ring();
  parts_.pager.reclaimer.make_room();
}

KeyRange Region::keys() const {
  const uint64_t start = address_at(pages().data());
  return parts_.memory.keys(start, start + pages().size());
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
