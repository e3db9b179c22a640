// The contents of pages on their way to the store or to a mapped file. No page changes its state.
#include "userspace/pager/table/table_lock.hpp"

namespace mpager {

void PageTable::take_writes(std::vector<PageIo>& writes, size_t most) {
  const Lock lock(*this);
  while (writes.size() < most) {
    const FrameId frame = contents_.take_write();
    if (frame == FrameId::kNone) {
      return;
    }
    writes.push_back(contents_.transfer_of(frame));
  }
}

void PageTable::finish_writes(const Completions& done, std::span<const Checksum> checksums) {
  const Lock lock(*this);
  counters_.writes += done.traffic.writes;
  counters_.pages_written += done.traffic.pages_written;
  counters_.pages_compressed += done.traffic.pages_compressed;
  counters_.store_errors += done.traffic.writes_refused;
  for (size_t index = 0; index < done.entries.size(); ++index) {
    const Completions::Entry& entry = done.entries[index];
    counters_.store_errors += entry.error != 0 ? 1 : 0;
    contents_.end_write(FrameId{entry.page.tag}, checksums[index], entry.error);
  }
  contents_.note_store_ram(store_.usage().ram, true);
}

void PageTable::retry_failed_writes() {
  const Lock lock(*this);
  store_.set_allowance(allowance());  // pages may have been unpinned since they failed
  contents_.retry_failed_writes();
}

PageTable::WriteBack PageTable::write_back(PageKey key, const std::byte* copy, bool may_overdraw) {
  const Checksum checksum = copy != nullptr ? checksum_(copy) : Checksum{};
  const Lock lock(*this);
  const PageId id = index_.find(key);
  if (state_at(key) == PageState::kParked) {
    contents_.assign_slots(std::span(&id, 1));
    contents_.queue_write(pages_[id]);
  } else if (is_in_program(state_at(key)) && !is_protected(id)) {
    if (copy == nullptr) {
      return room() > 0 || may_overdraw ? WriteBack::kNeedsCopy : WriteBack::kNoRoom;
    }
    contents_.keep_slot_if_clean(pages_[id], checksum);
    if (pages_[id].slot == Slot::kNone) {
      contents_.queue_copy(pages_[id], copy);
      note_peaks();
    }
  }
  return WriteBack::kDone;
}

}  // namespace mpager
