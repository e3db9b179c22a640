#pragma once

#include <cstdint>

#include "common/system/stable_array.hpp"
#include "userspace/store/checksum.hpp"
#include "userspace/store/page_cipher.hpp"

namespace mpager {

// A page-sized place in the store. A home slot stands for a page's own place in a mapped file, and
// takes no room in the store.
enum class Slot : uint32_t { kNone = UINT32_MAX };

inline uint32_t index_of(Slot slot) { return static_cast<uint32_t>(slot); }
inline Slot operator+(Slot slot, uint32_t distance) { return Slot{index_of(slot) + distance}; }

inline constexpr uint32_t kFirstHomeSlot = 1U << 30;
inline bool is_home(Slot slot) { return index_of(slot) / kFirstHomeSlot == 1; }

struct SlotRun {
  Slot first = Slot::kNone;
  uint32_t count = 0;
};

// Which slots are in use. A slot is written once and then only read, so forked processes share it
// by counting references. Not thread-safe, except that whoever holds a reference to a written slot
// may read its checksum, and its seal if it is in the file.
class SlotTable {
 public:
  // Between 1 and `wanted` adjacent slots, with one reference each. To keep writes long the store
  // grows rather than fill small holes, until it is twice the size of its contents.
  SlotRun allocate(uint32_t wanted);
  Slot allocate_home();
  // Both ignore Slot::kNone. `release` returns whether that freed the slot.
  void retain(Slot slot);
  bool release(Slot slot);

  bool is_shared(Slot slot) const { return record(slot).references > 1; }

  // Until a slot is written it remembers a word of the caller's, which says where its contents are.
  bool is_written(Slot slot) const { return record(slot).is_written; }
  uint32_t& whereabouts(Slot slot) const { return record(slot).checksum[0]; }
  void mark_written(Slot slot, const Checksum& checksum);
  const Checksum& checksum(Slot slot) const { return record(slot).checksum; }

  // What opens the page that was last sent to a slot's place in the store. It outlasts the slot's
  // release, so that the count of writes never starts again.
  struct Seal {
    uint32_t writes;
    Tag tag;
  };
  // A slot with this many is not handed out again. The other nonces are for its last page's
  // retries.
  static constexpr uint32_t kWritesToWearOut = 1U << 31;
  Seal& seal(Slot slot) const { return seals_[index_of(slot)]; }
  Nonce last_nonce(Slot slot) const { return {index_of(slot), seal(slot).writes}; }
  // One that has never been given before. Each attempt to write a slot takes its own.
  Nonce take_nonce(Slot slot);

  struct Marks {
    bool is_in_file : 1;
    bool is_incompressible : 1;
    // Its one page is mapped with write protection, and so is known to be clean.
    bool is_guarded : 1;
    bool is_worn_out : 1;
  };
  Marks& marks(Slot slot) const { return record(slot).marks; }

  uint32_t in_use() const { return in_use_; }
  uint32_t extent() const { return words_ * kSlotsPerWord; }

 private:
  static constexpr uint32_t kSlotsPerWord = 64;

  struct Record {
    Checksum checksum;
    uint32_t references : 23;  // one for each process at most, and the kernel allows 2^22
    uint32_t is_written : 1;
    Marks marks;
  };
  static_assert(sizeof(Record) == 16 && sizeof(Seal) == 16);

  Record& record(Slot slot) const {
    return is_home(slot) ? homes_[index_of(slot) - kFirstHomeSlot] : records_[index_of(slot)];
  }

  SlotRun find_hole(uint32_t good_length);
  SlotRun extend();

  StableArray<Record> records_;
  StableArray<Seal> seals_;  // apart, so that slots that never reach the file take no RAM here
  StableArray<uint64_t> free_bits_;
  StableArray<Record> homes_;
  Slot free_home_ = Slot::kNone;  // they are linked by their whereabouts
  uint32_t home_limit_ = 0;
  uint32_t words_ = 0;
  uint32_t cursor_ = 0;
  uint32_t in_use_ = 0;
};

}  // namespace mpager
