// Where a run's pages lie on the servers: in a fixed number of hashes, so that anyone can remove
// them without a search. Neighbouring slots share a hash. A page's field is its nonce, so no field
// is ever given a second value, and a command that arrives late or twice does no harm.
#pragma once

#include <fmt/format.h>

#include "userspace/store/cluster/request.hpp"
#include "userspace/store/page_cipher.hpp"

namespace mpager {

// The number of one of those hashes.
using Shelf = uint16_t;

struct RunKeys {
  static constexpr uint32_t kShelves = 4096;
  static constexpr uint32_t kNeighbours = 64;

  static Shelf usual_shelf(uint32_t slot) { return slot / kNeighbours % kShelves; }
  static std::string_view field_of(const Nonce& nonce) {
    return {reinterpret_cast<const char*>(&nonce), sizeof nonce};
  }

  std::string key(Shelf shelf) const { return fmt::format("mpager:{}:{}", run, shelf); }
  HashSlot hash_slot(Shelf shelf) const { return hash_slot_of(key(shelf)); }
  // The key goes after the first word.
  RequestPtr request(Shelf shelf, Request::Words words, Request::Reader read) const {
    const std::string name = key(shelf);
    words.insert(words.begin() + 1, name);
    return make_request(hash_slot_of(name), words, std::move(read));
  }

  std::string run;  // 16 hexadecimal digits
};

}  // namespace mpager
