#pragma once

#include <cstdint>

#include "common/base/cache_hint.hpp"
#include "common/system/stable_array.hpp"
#include "userspace/pager/contents/checksum.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// A file slot stands for a page's own place in a mapped file, and is unknown to the store.
inline constexpr uint32_t kFirstFileSlot = 1U << 30;
inline bool is_file_slot(Slot slot) { return index_of(slot) / kFirstFileSlot == 1; }

struct SlotRun {
  Slot first = Slot::kNone;
  uint32_t count = 0;
};

// Which slots are in use. A slot is written once and then only read, so pages share it by counting
// references. Not thread-safe.
class SlotTable {
 public:
  // Between 1 and `wanted` adjacent slots, with one reference each. To keep writes long the store
  // grows rather than fill small holes, until it is twice the size of its contents.
  SlotRun allocate(uint32_t wanted);
  Slot allocate_file_slot();
  // Both ignore Slot::kNone. A slot that is worn out is never handed out again.
  void retain(Slot slot);
  void release(Slot slot, bool is_worn_out = false);

  uint32_t references(Slot slot) const { return record(slot).references; }
  bool is_shared(Slot slot) const { return references(slot) > 1; }

  // Until a slot is written it remembers a word of the caller's, which says where its contents are.
  bool is_written(Slot slot) const { return record(slot).is_written; }
  uint32_t& whereabouts(Slot slot) const { return record(slot).checksum[0]; }
  void mark_written(Slot slot, const Checksum& checksum);
  const Checksum& checksum(Slot slot) const { return record(slot).checksum; }

  // Its one page is mapped with write protection, and so is known to be clean. That page's own
  // record has no bit to spare.
  bool is_protected(Slot slot) const { return record(slot).is_protected; }
  void set_protected(Slot slot, bool is_protected) { record(slot).is_protected = is_protected; }
  void warm(Slot slot) const {
    if (slot != Slot::kNone) {
      warm_cache(&record(slot));
    }
  }

  uint32_t in_use() const { return in_use_; }
  uint64_t extra_references() const { return extra_references_; }  // beyond each slot's first
  uint32_t worn_out() const { return worn_out_; }                  // they count as in use
  uint32_t extent() const { return words_ * kSlotsPerWord; }

 private:
  static constexpr uint32_t kSlotsPerWord = 64;

  struct Record {
    Checksum checksum;
    uint32_t references : 23;  // one for each process at most, and the kernel allows 2^22
    uint32_t is_written : 1;
    uint32_t is_protected : 1;
  };
  static_assert(sizeof(Record) == 16);

  Record& record(Slot slot) const {
    return is_file_slot(slot) ? file_records_[index_of(slot) - kFirstFileSlot]
                              : records_[index_of(slot)];
  }

  SlotRun find_hole(uint32_t good_length);
  SlotRun extend();

  StableArray<Record> records_;
  StableArray<uint64_t> free_bits_;
  StableArray<Record> file_records_;
  Slot free_file_slot_ = Slot::kNone;  // they are linked by their whereabouts
  uint32_t file_slot_limit_ = 0;
  uint32_t words_ = 0;
  uint32_t cursor_ = 0;
  uint32_t in_use_ = 0;
  uint32_t worn_out_ = 0;
  uint64_t extra_references_ = 0;
};

}  // namespace mpager
