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
  head_of(slot) = page.bytes > kMostBytesInChain ? store_whole(page) : store_as_chain(page);
  Queue& queue = queues_[static_cast<size_t>(page.codec)];
  header(slot) = {queue.newest, Slot::kNone, rent, static_cast<uint16_t>(page.bytes), page.codec};
  (queue.newest == Slot::kNone ? queue.oldest : header(queue.newest).newer) = slot;
  queue.newest = slot;
  ++queue.pages;
  queue.bytes += page.bytes;
}

CompressedPages::ChunkId CompressedPages::store_as_chain(const CompressedPage& page) {
  ChunkId head = 0;
  ChunkId* link = &head;
  for (size_t done = 0, skip = sizeof(Header); done < page.bytes; skip = 0) {
    Chunk& piece = chunk(*link = take_chunk());
    const size_t length = std::min(page.bytes - done, piece.bytes.size() - skip);
    std::memcpy(&piece.bytes[skip], &page.buffer[done], length);
    done += length;
    link = &piece.next;
  }
  *link = 0;
  return head;
}

CompressedPages::ChunkId CompressedPages::store_whole(const CompressedPage& page) {
  const BlockId id = take_block();
  blocks_[id] = {.is_whole = true};
  whole_headers_.grow_to(id + 1);
  ++whole_blocks_;
  std::memcpy(pool_.data(id), page.buffer.data(), page.bytes);
  return id * kChunksPerBlock + 1;
}

void CompressedPages::copy_out(Slot slot, CompressedPage& page) const {
  page.bytes = header(slot).bytes;
  page.codec = header(slot).codec;
  ChunkId id = head_of(slot);
  if (is_whole(id)) {
    std::memcpy(page.buffer.data(), pool_.data(block_of(id)), page.bytes);
    return;
  }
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
  if (ChunkId id = std::exchange(head_of(slot), 0); is_whole(id)) {
    --whole_blocks_;
    free_block(block_of(id));
  } else {
    while (id != 0) {
      free_chunk(std::exchange(id, chunk(id).next));
    }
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
    for (ChunkId* link = &heads_[compacting_at_]; *link != 0 && !is_whole(*link);
         link = &chunk(*link).next) {
      if (list_of(block_of(*link)) == &sparse_) {
        const ChunkId moved = take_chunk();
        chunk(moved) = chunk(*link);
        free_chunk(std::exchange(*link, moved));
      }
    }
  }
}

CompressedPages::Chunk& CompressedPages::chunk(ChunkId id) const {
  std::byte* start = pool_.data(block_of(id));
  return reinterpret_cast<Chunk*>(start)[(id - 1) % kChunksPerBlock];
}

CompressedPages::Header& CompressedPages::header(Slot slot) const {
  const ChunkId head = head_of(slot);
  return is_whole(head) ? whole_headers_[block_of(head)]
                        : *reinterpret_cast<Header*>(chunk(head).bytes.data());
}

// The first test spares most pages a look at their block.
bool CompressedPages::is_whole(ChunkId head) const {
  return head % kChunksPerBlock == 1 && blocks_[block_of(head)].is_whole;
}

CompressedPages::BlockId CompressedPages::take_block() {
  const BlockId id = pool_.take();
  if (id >= UINT32_MAX / kChunksPerBlock) {
    throw Error("the compressed store has reached mpager's limit of 512 GiB");
  }
  blocks_.grow_to(id + 1);
  ++block_count_;
  return id;
}

void CompressedPages::free_block(BlockId id) {
  pool_.give_back(id);
  --block_count_;
}

CompressedPages::ChunkId CompressedPages::take_chunk() {
  if (BlockList& list = dense_.size > 0 ? dense_ : sparse_; filling_ == kNoBlock && list.size > 0) {
    unlink(&list, filling_ = list.first);
  } else if (filling_ == kNoBlock) {
    filling_ = take_block();
    blocks_[filling_] = {.free_chunks = kAllFree};
  }
  uint32_t& free_chunks = blocks_[filling_].free_chunks;
  const ChunkId id = filling_ * kChunksPerBlock + std::countr_zero(free_chunks) + 1;
  free_chunks &= free_chunks - 1;
  filling_ = free_chunks == 0 ? kNoBlock : filling_;
  ++chunks_in_use_;
  return id;
}

void CompressedPages::free_chunk(ChunkId id) {
  const BlockId owner = block_of(id);
  BlockList* const before = list_of(owner);
  --chunks_in_use_;
  blocks_[owner].free_chunks |= 1U << (id - 1) % kChunksPerBlock;
  if (blocks_[owner].free_chunks == kAllFree) {
    unlink(before, owner);
    filling_ = filling_ == owner ? kNoBlock : filling_;
    free_block(owner);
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
