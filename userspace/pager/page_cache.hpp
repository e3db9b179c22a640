#pragma once

#include <span>

#include "userspace/pager/frame_pool.hpp"
#include "userspace/pager/page_records.hpp"

namespace mpager {

// Keeps the contents of pages that are out of the program: in frames, in slots, or on the way
// between the two. Used under the table's lock.
//
// Invariants
//   - The slot of a page that is not mapped holds that page's contents, or will.
//   - A slot that is not written yet names the frame that has its contents. That frame is queued
//   for
//     writing, or else parked, and is queued when its owner leaves if other pages share the slot.
class PageCache {
 public:
  explicit PageCache(const PageRecords& pages) : pages_(pages) {}

  FramePool& frames() { return frames_; }
  const FramePool& frames() const { return frames_; }
  SlotTable& slots() { return slots_; }
  // Frames that will be free once their transfer ends.
  uint32_t leaving() const { return leaving_; }
  // Queued or under way.
  uint32_t unfinished_writes() const { return unfinished_writes_; }

  // Null if they must be read first.
  const std::byte* contents(const Page& page) const;
  // Its frame is free as soon as it leaves, so mapping it takes no room.
  bool is_only_parked(const Page& page) const {
    return page.state == PageState::kParked &&
           (page.slot == Slot::kNone || slots_.is_written(page.slot) ||
            !slots_.is_shared(page.slot));
  }

  // Drops the slot of a page that was mapped, unless it still holds contents with this checksum.
  void keep_slot_if_clean(Page& page, const Checksum& checksum);
  void fill_frame(PageId id, const std::byte* contents);
  void leave_frame(Page& page);
  // Gives each parked page that has no slot one, next to that of the page before it.
  void assign_slots(std::span<const PageId> ids);
  // Does nothing if the parked page's slot is written or queued already.
  void queue_write(const Page& page);

  FrameId begin_read(PageId id);
  bool has_writes() const { return first_write_ != FrameId::kNone; }
  // kNone if the queue is empty. Contents that nobody wants any more are dropped unwritten.
  FrameId next_write();
  void end_write(FrameId id);
  void end_read(FrameId id) { end_transfer(id); }

 private:
  void end_transfer(FrameId id);
  void begin_transfer(FrameId id, Slot slot);

  const PageRecords& pages_;
  FramePool frames_;
  SlotTable slots_;
  FrameId first_write_ = FrameId::kNone;
  FrameId last_write_ = FrameId::kNone;
  uint32_t leaving_ = 0;
  uint32_t unfinished_writes_ = 0;
};

}  // namespace mpager
