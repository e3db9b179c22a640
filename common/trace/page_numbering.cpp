#include "common/trace/page_numbering.hpp"

#include <algorithm>

#include "common/base/cache_hint.hpp"
#include "common/system/prefault.hpp"
#include "common/trace/trace.hpp"

namespace mpager::trace {
namespace {

// Ids below this, which are all that many traces have, are looked up directly.
constexpr uint64_t kSmallIds = 1 << 21;
constexpr uint64_t kIdsBackedAtOnce = 1 << 14;
constexpr unsigned kFirstBits = 14;
constexpr unsigned kSparseBits = 17;
constexpr size_t kPrefetchDistance = 16;

// Fibonacci hashing, which spreads the runs of adjacent ids that traces are full of evenly.
size_t home_of(uint64_t id, unsigned bits) {
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  return ((id ^ (id >> 29)) * kGoldenRatio) >> (64 - bits);
}

template <typename Slot>
Slot& find(Slot* slots, unsigned bits, uint64_t id) {
  size_t at = home_of(id, bits);
  while (slots[at].id != id && slots[at].page_from_one != 0) {
    at = (at + 1) & ((size_t{1} << bits) - 1);
  }
  return slots[at];
}

}  // namespace

PageNumbering::Table::Table(unsigned its_bits)
    : bits(its_bits),
      memory(sizeof(Slot) << bits, PROT_READ | PROT_WRITE,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1) {}

PageNumbering::PageNumbering()
    : small_ids_(Mapping::anonymous(kSmallIds * sizeof(uint32_t))), table_(kFirstBits) {}

void PageNumbering::number(std::span<const uint64_t> ids, std::vector<uint32_t>& pages,
                           std::vector<uint64_t>& new_ids) {
  make_room_for(ids.size());
  pages.resize(pages.size() + ids.size());
  uint32_t* const numbered = pages.data() + pages.size() - ids.size();
  auto* const small_ids = reinterpret_cast<uint32_t*>(small_ids_.data());
  Slot* const slots = table_.slots();
  const unsigned bits = table_.bits;
  const auto add = [&](uint64_t id) {
    new_ids.push_back(id);
    return ++pages_;
  };
  for (size_t at = 0; at < ids.size(); ++at) {
    const uint64_t id = ids[at];
    if (id < backed_ids_ && small_ids[id] != 0) {
      numbered[at] = small_ids[id] - 1;
      continue;
    }
    const uint64_t ahead = ids[std::min(at + kPrefetchDistance, ids.size() - 1)];
    if (id < kSmallIds) {
      warm_cache(&small_ids[ahead % kSmallIds]);
      if (id >= backed_ids_) {
        back_ids_up_to(id);
      }
      small_ids[id] = add(id);
      numbered[at] = small_ids[id] - 1;
      continue;
    }
    warm_cache(&slots[home_of(ahead, bits)]);
    Slot& slot = find(slots, bits, id);
    if (slot.page_from_one == 0) {
      slot = {id, add(id)};
      ++hashed_;
    }
    numbered[at] = slot.page_from_one - 1;
  }
}

// A page that is read first and then written faults twice, and interrupts every other thread.
void PageNumbering::back_ids_up_to(uint64_t id) {
  const uint64_t end = (id / kIdsBackedAtOnce + 1) * kIdsBackedAtOnce;
  prefault(reinterpret_cast<uint32_t*>(small_ids_.data()) + backed_ids_, end - backed_ids_);
  backed_ids_ = end;
}

void PageNumbering::make_room_for(size_t new_ids) {
  if (pages_ > kMostPages - new_ids) {
    throw InputError("it has more than 2^30 distinct ids, which is mpager's limit");
  }
  // While the table is small, fewer collisions are worth more than memory.
  while ((table_.bits < kSparseBits ? 8 : 2) * size_t{hashed_} + 2 * new_ids > table_.size()) {
    Table larger(table_.bits + 1);
    for (const Slot& slot : std::span(table_.slots(), table_.size())) {
      if (slot.page_from_one != 0) {
        find(larger.slots(), larger.bits, slot.id) = slot;
      }
    }
    table_ = std::move(larger);
  }
}

}  // namespace mpager::trace
