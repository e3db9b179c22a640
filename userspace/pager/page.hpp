// Glossary
//   space   one address space: a process with its threads, or the regions of one pager
//   page    4 KiB of a space that has been touched and not given back
//   frame   4 KiB of the pager's own RAM
//   slot    4 KiB of the store, or of a mapped file
//   mapped  in the program's RAM, where the pager cannot see it being used
//   guarded mapped with write protection, so that it is known to be clean
//   parked  in a frame, so that the next touch is a soft fault and the policy learns of it
//   stored  in a slot only, so that the next touch is a hard fault
//   packed  stored, as LZ4 in RAM
//   stuck   mapped, and it could not be taken away
//   shared  mapped, and since a fork in other spaces too; their records of it are aliases
//   zero    evicted, and all zeros; regions forget such pages
//   pinned  mapped, and the program has asked that it stay so
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "common/base/size.hpp"
#include "common/paging/prefetcher.hpp"
#include "common/policy/page_ledger.hpp"
#include "userspace/store/slot_table.hpp"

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
  uint64_t pages() const { return end - first; }
  bool contains(PageKey key) const { return key - first < pages(); }

  PageKey first = 0;
  PageKey end = 0;
};

enum class FrameId : uint32_t { kNone = UINT32_MAX };

enum class PageState : uint8_t {
  kFree,
  kMapped,
  kStuck,
  kPinned,
  kShared,
  kAlias,
  kParked,
  kReading,
  kStored,
  kZero
};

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
struct Page {
  bool is_in_program() const { return can_be_parked() || state == PageState::kPinned; }
  bool can_be_parked() const {
    return state == PageState::kMapped || state == PageState::kStuck || is_shared();
  }
  bool is_shared() const { return state == PageState::kShared || state == PageState::kAlias; }

  Published<PageKey> key;
  Published<Generation> generation;
  Published<PageState> state;
  uint8_t lap_level : 2;
  uint8_t laps_left : 3;
  PrefetchSource prefetched_by : 2;  // until its first use
  bool is_announced : 1;             // the engine already knows of the touch that will map it
  // A copy of the contents. That of a mapped page may be out of date, which parking finds out.
  Slot slot;
  union {
    PageId previous;  // while mapped, stuck or shared, or stored in a mapped file
    uint32_t pins;    // while pinned
    FrameId frame;    // while parked or reading
  };
  PageId next;
};
static_assert(sizeof(Page) == 24, "the pager may spend 80 bytes a page, policy included");

}  // namespace mpager
