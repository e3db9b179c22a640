#include "userspace/pager/frame_pool.hpp"

#include <sys/mman.h>

#include <algorithm>

namespace mpager {

FrameId FramePool::allocate(PageId owner) {
  const FrameId id = borrow();
  adopt(id, owner);
  return id;
}

FrameId FramePool::borrow() {
  FrameId id{limit_};
  if (warm_ != FrameId::kNone) {
    id = pop(warm_);
    --warm_spares_;
  } else if (cold_ != FrameId::kNone) {
    id = pop(cold_);
  } else {
    frames_.grow_to(limit_ + 1);
    contents_.grow_to(limit_ + 1);
    frames_[limit_++].owner = kNoPage;
  }
  return id;
}

void FramePool::adopt(FrameId id, PageId owner) {
  ++in_use_;
  (*this)[id] = {.owner = owner, .transfer_slot = Slot::kNone, .next = FrameId::kNone};
}

void FramePool::free(FrameId id) {
  (*this)[id].owner = kNoPage;
  push(warm_, id);
  ++warm_spares_;
  --in_use_;
}

void FramePool::take_warm_spares(std::span<FrameId> frames) {
  for (FrameId& id : frames) {
    id = pop(warm_);
    --warm_spares_;
  }
}

void FramePool::give_to_kernel(std::span<FrameId> frames) const {
  std::ranges::sort(frames);
  for (size_t first = 0, end = 1; first < frames.size(); first = end++) {
    while (end < frames.size() && data(frames[end]) == data(frames[end - 1]) + kPageBytes) {
      ++end;
    }
    ::madvise(data(frames[first]), (end - first) * kPageBytes, MADV_DONTNEED);
  }
}

void FramePool::add_cold_spares(std::span<const FrameId> frames) {
  for (const FrameId id : frames) {
    push(cold_, id);
  }
}

}  // namespace mpager
