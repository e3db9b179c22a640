#pragma once

#include <array>
#include <span>

#include "common/base/stable_array.hpp"
#include "userspace/pager/page.hpp"

namespace mpager {

// A frame is in use while a page owns it or a transfer needs it. Its contents do not change once
// they are in.
struct Frame {
  bool is_in_transfer() const { return transfer_slot != Slot::kNone; }

  PageId owner;
  Slot transfer_slot;  // holds a reference
  FrameId next;        // in the write queue or a free list
  uint32_t parked_at;
  uint64_t wanted_since_ns;  // if a fault is waiting for it to be read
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

}  // namespace mpager
