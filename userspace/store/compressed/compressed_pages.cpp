#include "userspace/store/compressed/compressed_pages.hpp"

#include <bit>
#include <cstring>

namespace mpager {
namespace {

constexpr int kMostHolesWhenDense = 6;
constexpr uint32_t kSlotsCompactedAtOnce = 64;

}  // namespace

void CompressedPages::insert(Slot slot, const CompressedPage& page, TierPrices::Rent rent) {
  slot_limit_ = std::max(slot_limit_, index_of(slot) + 1);
  heads_.grow_to(slot_limit_);
  ChunkId* link = &head_of(slot);
  for (size_t done = 0, skip = sizeof(Header); done < page.bytes; skip = 0) {
    Chunk& piece = chunk(*link = take_chunk());
    const size_t length = std::min(page.bytes - done, piece.bytes.size() - skip);
    std::memcpy(&piece.bytes[skip], &page.buffer[done], length);
    done += length;
    link = &piece.next;
  }
  *link = 0;
  Queue& queue = queues_[static_cast<size_t>(page.codec)];
  header(slot) = {queue.newest, Slot::kNone, rent, static_cast<uint16_t>(page.bytes), page.codec};
  (queue.newest == Slot::kNone ? queue.oldest : header(queue.newest).newer) = slot;
  queue.newest = slot;
  ++queue.pages;
  queue.bytes += page.bytes;
}

void CompressedPages::copy_out(Slot slot, CompressedPage& page) const {
  page.bytes = header(slot).bytes;
  page.codec = header(slot).codec;
  ChunkId id = head_of(slot);
  for (size_t done = 0, skip = sizeof(Header); done < page.bytes; skip = 0) {
    const Chunk& piece = chunk(id);
    const size_t length = std::min(page.bytes - done, piece.bytes.size() - skip);
    std::memcpy(&page.buffer[done], &piece.bytes[skip], length);
    done += length;
    id = piece.next;
  }
}

void CompressedPages::erase(Slot slot) {
  if (!contains(slot)) {
    return;
  }
  const Header links = header(slot);
  Queue& queue = queues_[static_cast<size_t>(links.codec)];
  (links.older == Slot::kNone ? queue.oldest : header(links.older).newer) = links.newer;
  (links.newer == Slot::kNone ? queue.newest : header(links.newer).older) = links.older;
  for (ChunkId id = std::exchange(head_of(slot), 0); id != 0;) {
    free_chunk(std::exchange(id, chunk(id).next));
  }
  --queue.pages;
  queue.bytes -= links.bytes;
}

// The slack covers the holes that come and go with the traffic.
bool CompressedPages::needs_compacting() const {
  const uint64_t slack = block_count_ / 12 + 4;
  return sparse_.size > slack && block_count_ > blocks_filled() + 2 * slack;
}

void CompressedPages::compact_some() {
  for (uint32_t slots = 0; slots < kSlotsCompactedAtOnce; ++slots) {
    compacting_at_ = (compacting_at_ + 1) % slot_limit_;
    for (ChunkId* link = &heads_[compacting_at_]; *link != 0; link = &chunk(*link).next) {
      if (list_of((*link - 1) / kChunksPerBlock) == &sparse_) {
        const ChunkId moved = take_chunk();
        chunk(moved) = chunk(*link);
        free_chunk(std::exchange(*link, moved));
      }
    }
  }
}

CompressedPages::Chunk& CompressedPages::chunk(ChunkId id) const {
  std::byte* start = pool_.data((id - 1) / kChunksPerBlock);
  return reinterpret_cast<Chunk*>(start)[(id - 1) % kChunksPerBlock];
}

CompressedPages::Header& CompressedPages::header(Slot slot) const {
  return *reinterpret_cast<Header*>(chunk(head_of(slot)).bytes.data());
}

CompressedPages::ChunkId CompressedPages::take_chunk() {
  if (BlockList& list = dense_.size > 0 ? dense_ : sparse_; filling_ == kNoBlock && list.size > 0) {
    unlink(&list, filling_ = list.first);
  } else if (filling_ == kNoBlock) {
    const BlockId fresh = pool_.take();
    if (fresh >= UINT32_MAX / kChunksPerBlock) {
      throw Error("the compressed store has reached mpager's limit of 512 GiB");
    }
    blocks_.grow_to(fresh + 1);
    blocks_[filling_ = fresh].free_chunks = kAllFree;
    ++block_count_;
  }
  uint32_t& free_chunks = blocks_[filling_].free_chunks;
  const ChunkId id = filling_ * kChunksPerBlock + std::countr_zero(free_chunks) + 1;
  free_chunks &= free_chunks - 1;
  filling_ = free_chunks == 0 ? kNoBlock : filling_;
  ++chunks_in_use_;
  return id;
}

void CompressedPages::free_chunk(ChunkId id) {
  const BlockId owner = (id - 1) / kChunksPerBlock;
  BlockList* const before = list_of(owner);
  --chunks_in_use_;
  blocks_[owner].free_chunks |= 1U << (id - 1) % kChunksPerBlock;
  if (blocks_[owner].free_chunks == kAllFree) {
    unlink(before, owner);
    filling_ = filling_ == owner ? kNoBlock : filling_;
    pool_.give_back(owner);
    --block_count_;
  } else if (BlockList* const after = list_of(owner); after != before) {
    unlink(before, owner);
    link(after, owner);
  }
}

CompressedPages::BlockList* CompressedPages::list_of(BlockId id) {
  const int holes = std::popcount(blocks_[id].free_chunks);
  return holes == 0 || id == filling_ ? nullptr : holes <= kMostHolesWhenDense ? &dense_ : &sparse_;
}

void CompressedPages::link(BlockList* list, BlockId id) {
  blocks_[id].previous = kNoBlock;
  blocks_[id].next = list->first;
  if (list->size++ > 0) {
    blocks_[list->first].previous = id;
  }
  list->first = id;
}

void CompressedPages::unlink(BlockList* list, BlockId id) {
  if (list == nullptr) {
    return;
  }
  const Block& links = blocks_[id];
  (links.previous == kNoBlock ? list->first : blocks_[links.previous].next) = links.next;
  if (links.next != kNoBlock) {
    blocks_[links.next].previous = links.previous;
  }
  --list->size;
}

}  // namespace mpager
