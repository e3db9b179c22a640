#pragma once

#include "userspace/pager/frame_pool.hpp"
#include "userspace/store/compression.hpp"

namespace mpager {

// The compressed contents of slots, oldest first. Used under the table's lock.
//
// Each is a chain of small chunks, carved from frames so that they count in the budget. Any free
// chunk fits any page, so holes are always reused and nothing needs compacting.
class PackedPages {
 public:
  explicit PackedPages(FramePool& frames) : frames_(frames) {}

  // Frames taken, and how many the contents would fill without holes.
  uint32_t frames() const { return frame_count_; }
  uint64_t frames_filled() const { return chunks_in_use_ / kChunksPerFrame; }
  uint64_t pages() const { return pages_; }

  bool contains(Slot slot) const { return index_of(slot) < slot_limit_ && head_of(slot) != 0; }
  void insert(Slot slot, const PackedPage& page);
  void copy_out(Slot slot, PackedPage& page) const;
  // Ignores a slot that is not here.
  void erase(Slot slot);

  Slot oldest() const { return oldest_; }
  Slot next_newer(Slot slot) const { return header(slot).newer; }

 private:
  static constexpr uint32_t kChunksPerFrame = 32;
  static constexpr uint32_t kAllFree = UINT32_MAX;
  // A chunk's number is its frame's times kChunksPerFrame, plus its place there, plus one.
  using ChunkId = uint32_t;

  struct Chunk {
    ChunkId next;
    std::array<std::byte, kPageBytes / kChunksPerFrame - sizeof(ChunkId)> bytes;
  };
  // At the start of the first chunk's bytes.
  struct Header {
    Slot older;
    Slot newer;
    uint32_t bytes;
  };
  // Frames that have a free chunk are in a list.
  struct Block {
    uint32_t free_chunks;
    FrameId previous;
    FrameId next;
  };

  ChunkId& head_of(Slot slot) const { return heads_[index_of(slot)]; }
  Chunk& chunk(ChunkId id) const;
  Header& header(Slot slot) const;
  Block& block(FrameId id) const { return blocks_[static_cast<uint32_t>(id)]; }
  ChunkId take_chunk();
  void free_chunk(ChunkId id);
  void open_block(FrameId id);
  void close_block(FrameId id);

  FramePool& frames_;
  StableArray<ChunkId> heads_;
  StableArray<Block> blocks_;
  FrameId open_blocks_ = FrameId::kNone;
  Slot oldest_ = Slot::kNone;
  Slot newest_ = Slot::kNone;
  uint32_t slot_limit_ = 0;
  uint32_t frame_count_ = 0;
  uint64_t chunks_in_use_ = 0;
  uint64_t pages_ = 0;
};

}  // namespace mpager
