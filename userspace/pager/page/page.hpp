// A page's key and its record. docs/architecture.md has the glossary.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "common/base/size.hpp"
#include "common/policy/page_ledger.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

using SpaceId = uint32_t;

// A space's id above a page's number in it, so that neighbours have neighbouring keys.
using PageKey = uint64_t;

inline constexpr unsigned kSpaceShift = 40;
inline constexpr unsigned kPageNumberBits = 36;
inline constexpr uint64_t kPagesInSpace = uint64_t{1} << kPageNumberBits;

inline PageKey key_of(SpaceId space, uint64_t address) {
  return uint64_t{space} << kSpaceShift | std::min(address / kPageBytes, kPagesInSpace);
}
inline SpaceId space_of(PageKey key) { return static_cast<SpaceId>(key >> kSpaceShift); }
inline uint64_t number_of(PageKey key) { return key & ((uint64_t{1} << kSpaceShift) - 1); }
inline uint64_t address_of(PageKey key) { return number_of(key) * kPageBytes; }

// The keys from `first` up to, but not including, `end`, all in one space.
struct KeyRange {
  static KeyRange of(SpaceId space, uint64_t start, uint64_t end) {
    return {key_of(space, start), key_of(space, end)};
  }
  static KeyRange whole(SpaceId space) { return of(space, 0, UINT64_MAX); }
  static KeyRange page(PageKey key) { return {key, key + 1}; }
  uint64_t address() const { return address_of(first); }
  uint64_t bytes() const { return pages() * kPageBytes; }
  uint64_t pages() const { return end - first; }
  bool contains(PageKey key) const { return key - first < pages(); }

  PageKey first = 0;
  PageKey end = 0;
};

// Pages from `start` on, in either direction.
struct Run {
  KeyRange range() const {
    return is_falling ? KeyRange{start + 1 - length, start + 1} : KeyRange{start, start + length};
  }
  PageKey at(uint64_t step) const { return is_falling ? start - step : start + step; }

  PageKey start = 0;
  bool is_falling = false;
  uint64_t length = 1;
};

enum class FrameId : uint32_t { kNone = UINT32_MAX };

enum class PageState : uint8_t {
  kFree,
  kMapped,
  kUnevictable,
  kPinned,
  kShared,
  kAlias,
  kParked,
  kReading,
  kStored,
  kZero
};

inline bool is_shared(PageState state) {
  return state == PageState::kShared || state == PageState::kAlias;
}
inline bool can_be_parked(PageState state) {
  return state == PageState::kMapped || state == PageState::kUnevictable || is_shared(state);
}
inline bool is_in_program(PageState state) {
  return can_be_parked(state) || state == PageState::kPinned;
}

// A field that the engine reads while the pager writes it.
template <typename T>
class Published {
 public:
  operator T() const { return value_.load(std::memory_order_relaxed); }
  Published& operator=(T value) {
    value_.store(value, std::memory_order_relaxed);
    return *this;
  }

 private:
  std::atomic<T> value_;
};

// Written under the table's lock. A page enters or leaves the program under its space's lock too.
struct Page {  // NOLINT(bugprone-tagged-union-member-count): the tag is `state`
  Published<PageKey> key;
  Published<Generation> generation;
  Published<PageState> state;
  uint8_t lap_level : 2;
  uint8_t laps_left : 3;
  bool is_prefetched : 1;  // until its first use
  bool is_announced : 1;   // the engine already knows of the touch that will map it
  // A copy of the contents. That of a mapped page may be out of date, which parking finds out.
  Slot slot;
  union {
    PageId previous;      // while mapped, unevictable or shared, or stored in a mapped file
    uint32_t pins;        // while pinned
    FrameId frame;        // while parked or reading
    bool is_copy;         // while zero: of a page that is counted elsewhere
    uint32_t evicted_at;  // while in the store: the count of evictions then
  };
  PageId next;
};
static_assert(sizeof(Page) == 24, "every touched page pays for this out of the budget");

}  // namespace mpager
