#pragma once

#include "userspace/store/compressed/tier_prices.hpp"
#include "userspace/store/page_pool.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// The compressed contents of slots, in a queue for each codec, oldest first. Not thread-safe.
//
// Each is a chain of small chunks, carved from page-sized blocks. Any free chunk fits any chain, so
// holes are reused. Only when the contents shrink do blocks need emptying. Contents that would grow
// as a chain get a whole block instead.
class CompressedPages {
 public:
  struct Queue {
    size_t mean_bytes() const { return pages == 0 ? 0 : bytes / pages; }

    Slot oldest = Slot::kNone;
    Slot newest = Slot::kNone;
    uint64_t pages = 0;
    uint64_t bytes = 0;
  };

  PagePool& pool() { return pool_; }
  const PagePool& pool() const { return pool_; }
  // Blocks taken, and how many the contents would fill without holes.
  uint64_t blocks() const { return block_count_; }
  uint64_t blocks_filled() const { return chunks_in_use_ / kChunksPerBlock + whole_blocks_; }
  uint64_t count() const { return queues_[0].pages + queues_[1].pages; }
  uint64_t whole_blocks() const { return whole_blocks_; }

  bool contains(Slot slot) const { return index_of(slot) < slot_limit_ && head_of(slot) != 0; }
  void insert(Slot slot, const CompressedPage& page, TierPrices::Rent rent);
  void copy_out(Slot slot, CompressedPage& page) const;
  // Ignores a slot that is not here.
  void erase(Slot slot);

  const Queue& queue(Codec codec) const { return queues_[static_cast<size_t>(codec)]; }
  Slot next_newer(Slot slot) const { return header(slot).newer; }
  TierPrices::Rent rent_at_insertion(Slot slot) const { return header(slot).rent; }

  bool can_compact() const { return sparse_.size > 2; }
  bool needs_compacting() const;
  // Moves the chunks of a few more pages out of sparse blocks.
  void compact_some();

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
  // At the start of the first chunk's bytes, or beside a whole block.
  struct Header {
    Slot older;
    Slot newer;
    TierPrices::Rent rent;
    uint16_t bytes;
    Codec codec;
  };
  struct Block {
    uint32_t free_chunks;
    BlockId previous;
    BlockId next;
    bool is_whole;
  };
  // Each block that has a free chunk is in one of two lists, but for the one that is being filled.
  struct BlockList {
    BlockId first = kNoBlock;
    uint32_t size = 0;
  };

  static constexpr size_t kMostBytesInChain =
      (kChunksPerBlock - 1) * sizeof(Chunk::bytes) - sizeof(Header);

  static BlockId block_of(ChunkId id) { return (id - 1) / kChunksPerBlock; }
  ChunkId& head_of(Slot slot) const { return heads_[index_of(slot)]; }
  Chunk& chunk(ChunkId id) const;
  Header& header(Slot slot) const;
  bool is_whole(ChunkId head) const;
  ChunkId store_as_chain(const CompressedPage& page);
  ChunkId store_whole(const CompressedPage& page);
  BlockId take_block();
  void free_block(BlockId id);
  ChunkId take_chunk();
  void free_chunk(ChunkId id);
  BlockList* list_of(BlockId id);
  void link(BlockList* list, BlockId id);
  void unlink(BlockList* list, BlockId id);

  PagePool pool_;
  StableArray<ChunkId> heads_;
  StableArray<Block> blocks_;
  StableArray<Header> whole_headers_;
  BlockId filling_ = kNoBlock;
  BlockList dense_;
  BlockList sparse_;
  std::array<Queue, 2> queues_;
  uint32_t slot_limit_ = 0;
  uint32_t compacting_at_ = 0;
  uint32_t block_count_ = 0;
  uint32_t whole_blocks_ = 0;
  uint64_t chunks_in_use_ = 0;
};

}  // namespace mpager
