#pragma once

#include "userspace/pager/page/page.hpp"
#include "userspace/store/page_pool.hpp"

namespace mpager {

// A frame is in use while a page owns it or a transfer needs it. Its contents do not change once
// they are in.
struct Frame {
  bool is_in_transfer() const { return transfer_slot != Slot::kNone; }

  PageId owner = kNoPage;
  Slot transfer_slot = Slot::kNone;  // holds a reference
  FrameId next = FrameId::kNone;     // in a queue
  uint32_t parked_at = 0;
  uint32_t pages_short = 0;           // as in PageIo
  uint64_t wanted_since_ns : 62 = 0;  // if a fault is waiting for it to be read
  uint64_t is_wanted_for_write : 1 = 0;
  uint64_t is_fetched : 1 = 0;  // the read was started for that fault, and not ahead of it
  Place place{};                // of a transfer to or from a mapped file
};

// Used under the table's lock.
class FramePool {
 public:
  Frame& operator[](FrameId id) const { return frames_[static_cast<uint32_t>(id)]; }
  std::byte* data(FrameId id) const { return ram_.data(static_cast<uint32_t>(id)); }
  uint32_t in_use() const { return in_use_; }
  PagePool& ram() { return ram_; }
  const PagePool& ram() const { return ram_; }

  // A frame to fill outside the lock, for a page that still counts as mapped. It counts as in use
  // only once it is adopted.
  FrameId borrow() {
    const uint32_t number = ram_.take();
    frames_.grow_to(number + 1);
    frames_[number] = {};
    return FrameId{number};
  }
  FrameId adopt(FrameId id, PageId owner) {
    ++in_use_;
    (*this)[id].owner = owner;
    return id;
  }
  FrameId allocate(PageId owner) { return adopt(borrow(), owner); }
  void free(FrameId id) {
    (*this)[id].owner = kNoPage;
    ram_.give_back(static_cast<uint32_t>(id));
    --in_use_;
  }

 private:
  PagePool ram_;
  StableArray<Frame> frames_;
  uint32_t in_use_ = 0;
};

// A FIFO of frames, linked through their records.
class FrameQueue {
 public:
  explicit FrameQueue(const FramePool& frames) : frames_(frames) {}

  bool is_empty() const { return front_ == FrameId::kNone; }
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
