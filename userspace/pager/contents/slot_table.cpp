#include "userspace/pager/contents/slot_table.hpp"

#include <algorithm>
#include <bit>

namespace mpager {
namespace {

constexpr uint32_t kGoodRunLength = 16;
constexpr uint32_t kWordsSearched = 128;
constexpr uint32_t kSpareSlots = 1024;

}  // namespace

SlotRun SlotTable::allocate(uint32_t wanted) {
  const uint32_t good_length = std::min(wanted, kGoodRunLength);
  SlotRun run = find_hole(good_length);
  const bool may_grow = extent() < 2 * uint64_t{in_use_} + kSpareSlots;
  if (run.count < good_length && may_grow) {
    run = extend();
  }
  // At least half of the slots are free now, so the search ends.
  while (run.count == 0) {
    run = find_hole(1);
  }
  run.count = std::min(run.count, wanted);
  for (uint32_t slot = index_of(run.first); slot < index_of(run.first) + run.count; ++slot) {
    free_bits_[slot / kSlotsPerWord] &= ~(uint64_t{1} << slot % kSlotsPerWord);
    records_[slot] = {.references = 1};
  }
  in_use_ += run.count;
  cursor_ = index_of(run.first) / kSlotsPerWord;
  return run;
}

// The first hole of a good length after the cursor, or else the longest one nearby.
SlotRun SlotTable::find_hole(uint32_t good_length) {
  SlotRun longest;
  for (uint32_t searched = 0; searched < std::min(words_, kWordsSearched); ++searched) {
    for (uint64_t bits = free_bits_[cursor_]; bits != 0; bits &= bits + (bits & -bits)) {
      const auto start = static_cast<uint32_t>(std::countr_zero(bits));
      const auto length = static_cast<uint32_t>(std::countr_one(bits >> start));
      if (length > longest.count) {
        longest = {Slot{cursor_ * kSlotsPerWord + start}, length};
      }
      if (length >= good_length) {
        return longest;
      }
    }
    cursor_ = (cursor_ + 1) % words_;
  }
  return longest;
}

SlotRun SlotTable::extend() {
  const Slot first{extent()};
  records_.grow_to(extent() + kSlotsPerWord);
  free_bits_.grow_to(words_ + 1);
  free_bits_[words_++] = ~uint64_t{0};
  return {first, kSlotsPerWord};
}

Slot SlotTable::allocate_file_slot() {
  Slot slot = free_file_slot_;
  if (slot == Slot::kNone) {
    file_records_.grow_to(file_slot_limit_ + 1);
    slot = Slot{kFirstFileSlot + file_slot_limit_++};
  } else {
    free_file_slot_ = Slot{whereabouts(slot)};
  }
  record(slot) = {.references = 1};
  return slot;
}

void SlotTable::mark_written(Slot slot, const Checksum& checksum) {
  record(slot).checksum = checksum;
  record(slot).is_written = 1;
}

void SlotTable::retain(Slot slot) {
  if (slot != Slot::kNone) {
    ++record(slot).references;
    ++extra_references_;
  }
}

void SlotTable::release(Slot slot, bool is_worn_out) {
  if (slot == Slot::kNone) {
    return;
  }
  if (--record(slot).references > 0) {
    --extra_references_;
    return;
  }
  if (is_file_slot(slot)) {
    whereabouts(slot) = index_of(std::exchange(free_file_slot_, slot));
  } else if (is_worn_out) {
    ++worn_out_;
  } else {
    free_bits_[index_of(slot) / kSlotsPerWord] |= uint64_t{1} << index_of(slot) % kSlotsPerWord;
    --in_use_;
  }
}

}  // namespace mpager
