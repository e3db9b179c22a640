#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/system/mapping.hpp"

namespace mpager::trace {

// Gives each distinct id of a file a dense page, in order of first appearance.
class PageNumbering {
 public:
  PageNumbering();

  uint32_t pages() const { return pages_; }
  // Appends the page of each id to `pages`, and each id that is new to `new_ids`.
  void number(std::span<const uint64_t> ids, std::vector<uint32_t>& pages,
              std::vector<uint64_t>& new_ids);

 private:
  struct [[gnu::packed]] Slot {
    uint64_t id;
    uint32_t page_from_one;  // 0 in an empty slot
  };

  // Open addressing, at most half full.
  struct Table {
    explicit Table(unsigned its_bits);

    size_t size() const { return size_t{1} << bits; }
    Slot* slots() const { return reinterpret_cast<Slot*>(memory.data()); }

    unsigned bits;
    Mapping memory;
  };

  void back_ids_up_to(uint64_t id);
  void make_room_for(size_t new_ids);

  Mapping small_ids_;  // each one's page from 1, or 0
  uint64_t backed_ids_ = 0;
  Table table_;
  uint32_t hashed_ = 0;
  uint32_t pages_ = 0;
};

}  // namespace mpager::trace
