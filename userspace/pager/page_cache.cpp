#include "userspace/pager/page_cache.hpp"

#include <algorithm>
#include <cstring>

namespace mpager {

const std::byte* PageCache::contents(const Page& page) const {
  if (page.state == PageState::kParked) {
    return frames_.data(page.frame);
  }
  if (page.state == PageState::kStored && !slots_.is_written(page.slot)) {
    return frames_.data(FrameId{slots_.whereabouts(page.slot)});
  }
  return nullptr;
}

void PageCache::keep_slot_if_clean(Page& page, const Checksum& checksum) {
  if (page.slot != Slot::kNone &&
      (!slots_.is_written(page.slot) || slots_.checksum(page.slot) != checksum)) {
    slots_.release(std::exchange(page.slot, Slot::kNone));
  }
}

void PageCache::fill_frame(PageId id, const std::byte* contents) {
  pages_[id].frame = frames_.allocate(id);
  std::memcpy(frames_.data(pages_[id].frame), contents, kPageBytes);
}

void PageCache::leave_frame(Page& page) {
  Frame& frame = frames_[page.frame];
  if (!frame.is_in_transfer() && page.slot != Slot::kNone && !slots_.is_written(page.slot)) {
    if (slots_.is_shared(page.slot)) {
      queue_write(page);
    } else {
      slots_.release(std::exchange(page.slot, Slot::kNone));
    }
  }
  if (frame.is_in_transfer()) {
    frame.owner = kNoPage;
    ++leaving_;
  } else {
    frames_.free(page.frame);
  }
}

void PageCache::assign_slots(std::span<const PageId> ids) {
  const auto lacks_slot = [this](PageId id) { return pages_[id].slot == Slot::kNone; };
  auto wanted = static_cast<uint32_t>(std::ranges::count_if(ids, lacks_slot));
  SlotRun run;
  for (const PageId id : ids) {
    if (!lacks_slot(id)) {
      continue;
    }
    if (run.count == 0) {
      run = slots_.allocate(wanted);
    }
    pages_[id].slot = run.first;
    slots_.whereabouts(run.first) = static_cast<uint32_t>(pages_[id].frame);
    run = {run.first + 1, run.count - 1};
    --wanted;
  }
}

void PageCache::queue_write(const Page& page) {
  if (slots_.is_written(page.slot) || frames_[page.frame].is_in_transfer()) {
    return;
  }
  begin_transfer(page.frame, page.slot);
  frames_[page.frame].next = FrameId::kNone;
  (has_writes() ? frames_[last_write_].next : first_write_) = page.frame;
  last_write_ = page.frame;
  ++unfinished_writes_;
}

FrameId PageCache::begin_read(PageId id) {
  Page& page = pages_[id];
  page.frame = frames_.allocate(id);
  begin_transfer(page.frame, page.slot);
  return page.frame;
}

FrameId PageCache::next_write() {
  while (has_writes()) {
    const FrameId id = std::exchange(first_write_, frames_[first_write_].next);
    if (slots_.is_shared(frames_[id].transfer_slot)) {
      return id;
    }
    end_write(id);
  }
  return FrameId::kNone;
}

void PageCache::end_write(FrameId id) {
  --unfinished_writes_;
  end_transfer(id);
}

void PageCache::begin_transfer(FrameId id, Slot slot) {
  slots_.retain(slot);
  frames_[id].transfer_slot = slot;
}

void PageCache::end_transfer(FrameId id) {
  Frame& frame = frames_[id];
  slots_.release(std::exchange(frame.transfer_slot, Slot::kNone));
  if (frame.owner == kNoPage) {
    frames_.free(id);
    --leaving_;
  }
}

}  // namespace mpager
