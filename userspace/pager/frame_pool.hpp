#pragma once

#include <array>
#include <span>

#include "common/system/stable_array.hpp"
#include "userspace/os/io/paged_file.hpp"
#include "userspace/pager/page.hpp"

namespace mpager {

// A frame is in use while a page owns it or a transfer needs it. Its contents do not change once
// they are in.
struct Frame {
  bool is_in_transfer() const { return transfer_slot != Slot::kNone; }

  PageId owner;
  Slot transfer_slot;  // holds a reference
  FrameId next;        // in a queue or a free list
  uint32_t parked_at;
  uint64_t wanted_since_ns : 62;  // if a fault is waiting for it to be read
  uint64_t is_wanted_for_write : 1;
  uint64_t is_fetched : 1;  // the read was started for that fault, and not ahead of it
  Place place;              // of the transfer
};

// Used under the table's lock, except for `data` and `give_to_kernel`.
class FramePool {
 public:
  Frame& operator[](FrameId id) const { return frames_[static_cast<uint32_t>(id)]; }
  std::byte* data(FrameId id) const { return contents_[static_cast<uint32_t>(id)].data(); }
  uint32_t in_use() const { return in_use_; }
  uint32_t limit() const { return limit_; }

  FrameId allocate(PageId owner);
  void free(FrameId id);
  // A frame to fill outside the lock, for a page that still counts as mapped. It counts as in use
  // only once it is adopted.
  FrameId borrow();
  void adopt(FrameId id, PageId owner);

  // Free frames keep their RAM, for speed, until these three steps return it.
  uint32_t warm_spares() const { return warm_spares_; }
  void take_warm_spares(std::span<FrameId> frames);
  void give_to_kernel(std::span<FrameId> frames) const;
  void add_cold_spares(std::span<const FrameId> frames);

 private:
  FrameId pop(FrameId& list) const { return std::exchange(list, (*this)[list].next); }
  void push(FrameId& list, FrameId id) const { (*this)[id].next = std::exchange(list, id); }

  StableArray<Frame> frames_;
  StableArray<std::array<std::byte, kPageBytes>, 12> contents_;
  FrameId warm_ = FrameId::kNone;
  FrameId cold_ = FrameId::kNone;
  uint32_t warm_spares_ = 0;
  uint32_t in_use_ = 0;
  uint32_t limit_ = 0;
};

// A FIFO of frames, linked through their records.
class FrameQueue {
 public:
  explicit FrameQueue(const FramePool& frames) : frames_(frames) {}

  bool is_empty() const { return front_ == FrameId::kNone; }
  FrameId front() const { return front_; }
  FrameId pop() { return std::exchange(front_, frames_[front_].next); }
  void push(FrameId id) {
    frames_[id].next = FrameId::kNone;
    (is_empty() ? front_ : frames_[back_].next) = id;
    back_ = id;
  }

 private:
  const FramePool& frames_;
  FrameId front_ = FrameId::kNone;
  FrameId back_ = FrameId::kNone;
};

}  // namespace mpager
