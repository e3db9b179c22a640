#include "userspace/pager/packed_pages.hpp"

#include <bit>
#include <cstring>

namespace mpager {

void PackedPages::insert(Slot slot, const PackedPage& page) {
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

void PackedPages::copy_out(Slot slot, PackedPage& page) const {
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

void PackedPages::erase(Slot slot) {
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

PackedPages::Chunk& PackedPages::chunk(ChunkId id) const {
  std::byte* frame = frames_.data(FrameId{(id - 1) / kChunksPerFrame});
  return reinterpret_cast<Chunk*>(frame)[(id - 1) % kChunksPerFrame];
}

PackedPages::Header& PackedPages::header(Slot slot) const {
  return *reinterpret_cast<Header*>(chunk(head_of(slot)).bytes.data());
}

PackedPages::ChunkId PackedPages::take_chunk() {
  if (open_blocks_ == FrameId::kNone) {
    const FrameId fresh = frames_.allocate(kNoPage);
    if (static_cast<uint32_t>(fresh) >= UINT32_MAX / kChunksPerFrame) {
      throw Error("the compressed store has reached mpager's limit of 512 GiB");
    }
    blocks_.grow_to(static_cast<uint32_t>(fresh) + 1);
    block(fresh).free_chunks = kAllFree;
    open_block(fresh);
    ++frame_count_;
  }
  const FrameId frame = open_blocks_;
  uint32_t& free_chunks = block(frame).free_chunks;
  const int place = std::countr_zero(free_chunks);
  free_chunks &= free_chunks - 1;
  if (free_chunks == 0) {
    close_block(frame);
  }
  ++chunks_in_use_;
  return static_cast<uint32_t>(frame) * kChunksPerFrame + place + 1;
}

void PackedPages::free_chunk(ChunkId id) {
  const FrameId frame{(id - 1) / kChunksPerFrame};
  uint32_t& free_chunks = block(frame).free_chunks;
  if (free_chunks == 0) {
    open_block(frame);
  }
  --chunks_in_use_;
  free_chunks |= 1U << (id - 1) % kChunksPerFrame;
  if (free_chunks == kAllFree) {
    close_block(frame);
    frames_.free(frame);
    --frame_count_;
  }
}

void PackedPages::open_block(FrameId id) {
  block(id).previous = FrameId::kNone;
  block(id).next = open_blocks_;
  if (open_blocks_ != FrameId::kNone) {
    block(open_blocks_).previous = id;
  }
  open_blocks_ = id;
}

void PackedPages::close_block(FrameId id) {
  const Block& links = block(id);
  (links.previous == FrameId::kNone ? open_blocks_ : block(links.previous).next) = links.next;
  if (links.next != FrameId::kNone) {
    block(links.next).previous = links.previous;
  }
}

}  // namespace mpager
