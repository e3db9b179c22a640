#pragma once

#include <vector>

#include "common/threads/adaptive_mutex.hpp"
#include "userspace/store/remote/run_keys.hpp"

namespace mpager {

// The pages that are still on a server, though nobody wants them. Every call is thread-safe.
class Litter {
 public:
  // It does not call malloc. Returns whether there was none before.
  bool add(Shelf shelf, Nonce page);
  bool is_empty() const { return count_ == 0; }
  bool is_on(Shelf shelf) const { return first_[shelf].load(std::memory_order_relaxed) != kEnd; }
  std::vector<Nonce> take(Shelf shelf, size_t most);

 private:
  static constexpr uint32_t kEnd = 0;

  struct Piece {
    Nonce page;
    uint32_t next;
  };

  AdaptiveMutex mutex_;
  StableArray<Piece> pieces_;
  uint32_t last_ever_used_ = kEnd;
  uint32_t first_free_ = kEnd;
  std::array<std::atomic<uint32_t>, RunKeys::kShelves> first_{};
  std::atomic<size_t> count_ = 0;
};

}  // namespace mpager
