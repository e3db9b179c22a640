#pragma once

#include "userspace/store/codec.hpp"
#include "userspace/store/page_pool.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// The compressed contents of slots, oldest first. Not thread-safe.
//
// Each is a chain of small chunks, carved from page-sized blocks. Any free chunk fits any page, so
// holes are always reused and nothing needs compacting.
class CompressedPages {
 public:
  PagePool& pool() { return pool_; }
  const PagePool& pool() const { return pool_; }
  // Blocks taken, and how many the contents would fill without holes.
  uint64_t blocks() const { return block_count_; }
  uint64_t blocks_filled() const { return chunks_in_use_ / kChunksPerBlock; }
  uint64_t count() const { return pages_; }

  bool contains(Slot slot) const { return index_of(slot) < slot_limit_ && head_of(slot) != 0; }
  void insert(Slot slot, const CompressedPage& page);
  void copy_out(Slot slot, CompressedPage& page) const;
  // Ignores a slot that is not here.
  void erase(Slot slot);

  Slot oldest() const { return oldest_; }
  Slot next_newer(Slot slot) const { return header(slot).newer; }

 private:
  static constexpr uint32_t kChunksPerBlock = 32;
  static constexpr uint32_t kAllFree = UINT32_MAX;
  using BlockId = uint32_t;
  static constexpr BlockId kNoBlock = UINT32_MAX;
  // A chunk's number is its block's times kChunksPerBlock, plus its place there, plus one.
  using ChunkId = uint32_t;

  struct Chunk {
    ChunkId next;
    std::array<std::byte, kPageBytes / kChunksPerBlock - sizeof(ChunkId)> bytes;
  };
  // At the start of the first chunk's bytes.
  struct Header {
    Slot older;
    Slot newer;
    uint32_t bytes;
  };
  // Blocks that have a free chunk are in a list.
  struct Block {
    uint32_t free_chunks;
    BlockId previous;
    BlockId next;
  };

  ChunkId& head_of(Slot slot) const { return heads_[index_of(slot)]; }
  Chunk& chunk(ChunkId id) const;
  Header& header(Slot slot) const;
  Block& block(BlockId id) const { return blocks_[id]; }
  ChunkId take_chunk();
  void free_chunk(ChunkId id);
  void open_block(BlockId id);
  void close_block(BlockId id);

  PagePool pool_;
  StableArray<ChunkId> heads_;
  StableArray<Block> blocks_;
  BlockId open_blocks_ = kNoBlock;
  Slot oldest_ = Slot::kNone;
  Slot newest_ = Slot::kNone;
  uint32_t slot_limit_ = 0;
  uint32_t block_count_ = 0;
  uint64_t chunks_in_use_ = 0;
  uint64_t pages_ = 0;
};

}  // namespace mpager
