#include "userspace/pager/contents/page_contents.hpp"

#include <algorithm>
#include <cstring>

namespace mpager {

const std::byte* PageContents::of(const Page& page) const {
  if (page.state == PageState::kParked) {
    return frames.data(page.frame);
  }
  if (page.state == PageState::kStored && !slots.is_written(page.slot)) {
    return frames.data(FrameId{slots.whereabouts(page.slot)});
  }
  return nullptr;
}

bool PageContents::needs_write(Slot slot) const {
  return slot == Slot::kNone || !slots.is_written(slot) ||
         (!is_file_slot(slot) && store_.wants_again(slot));
}

PageIo PageContents::transfer_of(FrameId id) const {
  const Frame& frame = frames[id];
  return {.slot = frame.transfer_slot,
          .tag = static_cast<uint32_t>(id),
          .contents = frames.data(id),
          .is_urgent = frame.wanted_since_ns != 0,
          .is_shared = slots.references(frame.transfer_slot) > 2,  // its page, and the transfer
          .pages_short = frame.pages_short,
          .place = frame.place};
}

void PageContents::release(Slot slot) {
  const bool leaves_store = slot != Slot::kNone && !is_file_slot(slot) && slots.is_written(slot) &&
                            !slots.is_shared(slot);
  slots.release(slot, leaves_store && !store_.release(slot));
}

void PageContents::keep_slot_if_clean(Page& page, const Checksum& checksum) {
  if (page.slot != Slot::kNone &&
      (!slots.is_written(page.slot) || slots.checksum(page.slot) != checksum)) {
    release(std::exchange(page.slot, Slot::kNone));
  }
}

void PageContents::leave_frame(Page& page) {
  Frame& frame = frames[page.frame];
  if (!frame.is_in_transfer() && page.slot != Slot::kNone && !slots.is_written(page.slot)) {
    if (slots.is_shared(page.slot)) {
      queue_write(page);
    } else {
      release(std::exchange(page.slot, Slot::kNone));
    }
  }
  if (frame.is_in_transfer()) {
    frame.owner = kNoPage;
    ++leaving_;
  } else {
    frames.free(page.frame);
  }
}

void PageContents::assign_slots(std::span<const PageId> ids) {
  const auto lacks_slot = [this](PageId id) { return pages_[id].slot == Slot::kNone; };
  auto wanted = static_cast<uint32_t>(std::ranges::count_if(
      ids, [&](PageId id) { return lacks_slot(id) && files.file_of(pages_[id].key) == nullptr; }));
  SlotRun run;
  for (const PageId id : ids) {
    Page& page = pages_[id];
    if (!lacks_slot(id)) {
      continue;
    }
    if (files.file_of(page.key) != nullptr) {
      page.slot = slots.allocate_file_slot();
    } else {
      run = run.count == 0 ? slots.allocate(wanted) : run;
      page.slot = std::exchange(run, {run.first + 1, run.count - 1}).first;
      --wanted;
    }
    slots.whereabouts(page.slot) = static_cast<uint32_t>(page.frame);
  }
}

void PageContents::queue_write(const Page& page) {
  if (needs_write(page.slot) && !frames[page.frame].is_in_transfer()) {
    begin_transfer(page.frame, page);
    push_write(page.frame);
  }
}

void PageContents::queue_copy(Page& page, const std::byte* contents) {
  const FrameId frame = frames.allocate(kNoPage);
  ++leaving_;
  std::memcpy(frames.data(frame), contents, kPageBytes);
  page.slot = slots.allocate_file_slot();
  slots.whereabouts(page.slot) = static_cast<uint32_t>(frame);
  begin_transfer(frame, page);
  push_write(frame);
}

FrameId PageContents::begin_read(PageId id) {
  Page& page = pages_[id];
  page.frame = frames.allocate(id);
  begin_transfer(page.frame, page);
  return page.frame;
}

FrameId PageContents::take_write() {
  while (has_writes()) {
    const FrameId id = writes_.pop();
    const Slot slot = frames[id].transfer_slot;
    if (is_file_slot(slot) || (slots.is_shared(slot) && needs_write(slot))) {
      return id;
    }
    --unfinished_writes_;
    end_transfer(id);
  }
  return FrameId::kNone;
}

void PageContents::end_write(FrameId id, const Checksum& checksum, int error) {
  --unfinished_writes_;
  if (error == 0) {
    slots.mark_written(frames[id].transfer_slot, checksum);
    end_transfer(id);
    return;
  }
  failed_writes_.push(id);
  if (const MappedFile* file = mapped_file_of(id)) {
    file->write_error = error;
    ++file->failed_writes;
  }
}

void PageContents::retry_failed_writes() {
  while (has_failed_writes()) {
    const FrameId id = failed_writes_.pop();
    // Contents that their page has left behind must not land on top of newer ones.
    if (slots.is_shared(frames[id].transfer_slot)) {
      push_write(id);
    } else {
      end_transfer(id);
    }
  }
}

void PageContents::push_write(FrameId id) {
  writes_.push(id);
  ++unfinished_writes_;
  file_writes_queued_ += is_file_slot(frames[id].transfer_slot) ? 1 : 0;
}

void PageContents::begin_transfer(FrameId id, const Page& page) {
  slots.retain(page.slot);
  ++transfers_;
  frames[id].transfer_slot = page.slot;
  frames[id].place = is_file_slot(page.slot) ? files.place_of(page.key) : Place{};
  if (const MappedFile* file = mapped_file_of(id)) {
    ++file->transfers;
  }
}

void PageContents::end_transfer(FrameId id) {
  if (const MappedFile* file = mapped_file_of(id)) {
    --file->transfers;
  }
  Frame& frame = frames[id];
  release(std::exchange(frame.transfer_slot, Slot::kNone));
  --transfers_;
  if (frame.owner == kNoPage) {
    frames.free(id);
    --leaving_;
  }
}

}  // namespace mpager
