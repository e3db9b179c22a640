#pragma once

#include <cstddef>
#include <type_traits>

#include "common/system/mapping.hpp"

namespace mpager {

// A growing array of zero-filled elements that never move and take RAM only once touched. It does
// not call malloc. One thread at a time grows it; others may use any index that they learned of
// through an acquire.
template <typename T, unsigned ChunkBits = 16>
class StableArray {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  static constexpr size_t kMaxSize = size_t{1} << 30;

  StableArray() : directory_(Mapping::anonymous((kMaxSize >> ChunkBits) * sizeof(void*))) {}
  StableArray(const StableArray&) = delete;
  StableArray& operator=(const StableArray&) = delete;
  ~StableArray() {
    for (size_t chunk = 0; chunk < chunk_count_; ++chunk) {
      ::munmap(chunks()[chunk], kChunkBytes);
    }
  }

  // Makes every index below `size` valid.
  void grow_to(size_t size) {
    while (size > chunk_count_ << ChunkBits)
      [[unlikely]] {
        if (size > kMaxSize) {
          throw Error("more than 2^30 pages are in use, which is mpager's limit");
        }
        add_chunk();
      }
  }

  T& operator[](size_t index) const {
    return chunks()[index >> ChunkBits][index & ((size_t{1} << ChunkBits) - 1)];
  }

 private:
  static constexpr size_t kChunkBytes = sizeof(T) << ChunkBits;

  T** chunks() const { return reinterpret_cast<T**>(directory_.data()); }
  void add_chunk() {
    chunks()[chunk_count_] = reinterpret_cast<T*>(Mapping::anonymous(kChunkBytes).release());
    ++chunk_count_;
  }

  Mapping directory_;
  size_t chunk_count_ = 0;
};

}  // namespace mpager
