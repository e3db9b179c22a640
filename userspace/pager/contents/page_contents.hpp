#pragma once

#include <optional>
#include <span>

#include "userspace/pager/contents/file_ranges.hpp"
#include "userspace/pager/contents/frame_pool.hpp"
#include "userspace/pager/contents/slot_table.hpp"
#include "userspace/pager/page/page_records.hpp"

namespace mpager {

// Where the contents of pages are when they are out of the program: in frames, in slots, or on the
// way between the two. It is a part of the page table, and used under its lock.
//
// Invariants
//   - The slot of a page that is not mapped holds that page's contents, or will.
//   - A slot that is not written yet names the frame that has its contents. That frame is queued
//     for writing or has failed. Or else it is parked, and is queued when its owner leaves if other
//     pages share the slot.
//   - Writes to a mapped file are made in the order of the queue, and none is skipped, since a sync
//     may be waiting for it.
class PageContents {
 public:
  PageContents(const PageRecords& pages, Store& store) : pages_(pages), store_(store) {}

  FramePool frames;
  SlotTable slots;
  FileRanges files;

  // Frames in use, and the store's RAM.
  uint64_t ram() const { return frames.in_use() + store_ram_; }
  uint64_t store_ram() const { return store_ram_; }
  // The store grows before the frames that it has copied are free, so growth counts only after.
  void note_store_ram(uint64_t pages, bool may_grow = false) {
    store_ram_ = may_grow ? pages : std::min(store_ram_, pages);
  }
  // Frames that will be free once their transfer ends.
  uint32_t leaving() const { return leaving_; }
  uint32_t transfers() const { return transfers_; }  // each holds a reference to its slot
  // Queued or under way.
  uint32_t unfinished_writes() const { return unfinished_writes_; }
  uint64_t file_writes_queued() const { return file_writes_queued_; }
  bool has_writes() const { return !writes_.is_empty(); }
  bool has_failed_writes() const { return !failed_writes_.is_empty(); }

  // Null if they must be read first.
  const std::byte* of(const Page& page) const;
  // Its frame is free as soon as it leaves, so mapping it takes no room.
  bool is_only_parked(const Page& page) const {
    return page.state == PageState::kParked && !frames[page.frame].is_in_transfer() &&
           (page.slot == Slot::kNone || slots.is_written(page.slot) || !slots.is_shared(page.slot));
  }
  bool is_clean(const Page& page) const {
    return page.slot != Slot::kNone && slots.is_written(page.slot);
  }
  // A page with this slot must pass through the writer when it is evicted.
  bool needs_write(Slot slot) const;
  PageIo transfer_of(FrameId id) const;

  void release(Slot slot);
  // Drops the slot of a page that was mapped, unless it still holds contents with this checksum.
  void keep_slot_if_clean(Page& page, const Checksum& checksum);
  void leave_frame(Page& page);
  // Gives each parked page that has no slot one, next to that of the page before it.
  void assign_slots(std::span<const PageId> ids);
  // Does nothing if the parked page's slot is written or queued already.
  void queue_write(const Page& page);
  // Queues a copy of a mapped page of a file, which must have no slot.
  void queue_copy(Page& page, const std::byte* contents);

  FrameId begin_read(PageId id);
  void end_transfer(FrameId id);

  // kNone if the queue is empty. Contents that nobody wants any more are dropped unwritten.
  FrameId take_write();
  // After an error the frame keeps its contents until a retry succeeds.
  void end_write(FrameId id, const Checksum& checksum, int error);
  void retry_failed_writes();

 private:
  void push_write(FrameId id);
  void begin_transfer(FrameId id, const Page& page);
  const MappedFile* mapped_file_of(FrameId id) const {
    return static_cast<const MappedFile*>(frames[id].place.file);
  }

  const PageRecords& pages_;
  Store& store_;
  FrameQueue writes_{frames};
  FrameQueue failed_writes_{frames};
  uint64_t store_ram_ = 0;
  uint32_t leaving_ = 0;
  uint32_t transfers_ = 0;
  uint32_t unfinished_writes_ = 0;
  uint64_t file_writes_queued_ = 0;
};

}  // namespace mpager
