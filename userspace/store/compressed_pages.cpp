#include "userspace/store/compressed_pages.hpp"

#include <bit>
#include <cstring>

namespace mpager {

void CompressedPages::insert(Slot slot, const CompressedPage& page) {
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
  header(slot) = {newest_, Slot::kNone, static_cast<uint32_t>(page.bytes)};
  (newest_ == Slot::kNone ? oldest_ : header(newest_).newer) = slot;
  newest_ = slot;
  ++pages_;
}

void CompressedPages::copy_out(Slot slot, CompressedPage& page) const {
  page.bytes = header(slot).bytes;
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
  (links.older == Slot::kNone ? oldest_ : header(links.older).newer) = links.newer;
  (links.newer == Slot::kNone ? newest_ : header(links.newer).older) = links.older;
  for (ChunkId id = std::exchange(head_of(slot), 0); id != 0;) {
    free_chunk(std::exchange(id, chunk(id).next));
  }
  --pages_;
}

CompressedPages::Chunk& CompressedPages::chunk(ChunkId id) const {
  std::byte* start = pool_.data((id - 1) / kChunksPerBlock);
  return reinterpret_cast<Chunk*>(start)[(id - 1) % kChunksPerBlock];
}

CompressedPages::Header& CompressedPages::header(Slot slot) const {
  return *reinterpret_cast<Header*>(chunk(head_of(slot)).bytes.data());
}

CompressedPages::ChunkId CompressedPages::take_chunk() {
  if (open_blocks_ == kNoBlock) {
    const BlockId fresh = pool_.take();
    if (fresh >= UINT32_MAX / kChunksPerBlock) {
      throw Error("the compressed store has reached mpager's limit of 512 GiB");
    }
    blocks_.grow_to(fresh + 1);
    block(fresh).free_chunks = kAllFree;
    open_block(fresh);
    ++block_count_;
  }
  const BlockId owner = open_blocks_;
  uint32_t& free_chunks = block(owner).free_chunks;
  const int place = std::countr_zero(free_chunks);
  free_chunks &= free_chunks - 1;
  if (free_chunks == 0) {
    close_block(owner);
  }
  ++chunks_in_use_;
  return owner * kChunksPerBlock + place + 1;
}

void CompressedPages::free_chunk(ChunkId id) {
  const BlockId owner = (id - 1) / kChunksPerBlock;
  uint32_t& free_chunks = block(owner).free_chunks;
  if (free_chunks == 0) {
    open_block(owner);
  }
  --chunks_in_use_;
  free_chunks |= 1U << (id - 1) % kChunksPerBlock;
  if (free_chunks == kAllFree) {
    close_block(owner);
    pool_.give_back(owner);
    --block_count_;
  }
}

void CompressedPages::open_block(BlockId id) {
  block(id).previous = kNoBlock;
  block(id).next = open_blocks_;
  if (open_blocks_ != kNoBlock) {
    block(open_blocks_).previous = id;
  }
  open_blocks_ = id;
}

void CompressedPages::close_block(BlockId id) {
  const Block& links = block(id);
  (links.previous == kNoBlock ? open_blocks_ : block(links.previous).next) = links.next;
  if (links.next != kNoBlock) {
    block(links.next).previous = links.previous;
  }
}

}  // namespace mpager
