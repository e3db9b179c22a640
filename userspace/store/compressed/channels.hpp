// The two ways into the compressed store.
#pragma once

#include "userspace/store/compressed/compressed_store.hpp"

namespace mpager {

// What both do with the next store's channel, if there is one.
class FrontChannel : public Channel {
 public:
  FrontChannel(std::unique_ptr<Channel> next, bool packs)
      : next_(std::move(next)), packer_(packs) {}

  bool is_idle() const override { return !next_ || next_->is_idle(); }
  int completion_fd() const override { return next_ ? next_->completion_fd() : -1; }

 protected:
  const std::unique_ptr<Channel> next_;
  Packer packer_;
  CompressedPage packed_;
};

class CompressedStore::Gets final : public FrontChannel {
 public:
  Gets(CompressedStore& store, std::unique_ptr<Channel> next)
      : FrontChannel(std::move(next), false), store_(store) {}

  void put(const PageIo& /*page*/, Completions& /*done*/) override { std::terminate(); }
  void get(const PageIo& page, Completions& done) override;
  void advance(Wait wait, Completions& done) override;

 private:
  CompressedStore& store_;
  uint64_t unpacking_ns_ = 0;  // of the last page, until the next one's turn at the lock
  uint32_t timed_tag_ = PageIo::kNoTag;
  uint64_t timed_since_ns_ = 0;
};

// It also does the store's upkeep.
class CompressedStore::Puts final : public FrontChannel {
 public:
  Puts(CompressedStore& store, std::unique_ptr<Channel> next)
      : FrontChannel(std::move(next), true), store_(store) {}

  void put(const PageIo& page, Completions& done) override;
  void get(const PageIo& /*page*/, Completions& /*done*/) override { std::terminate(); }
  void advance(Wait wait, Completions& done) override;

 private:
  // These may release the lock for a while.
  bool try_packing(const PageIo& page, Lock& lock);
  void pack(const std::byte* contents, Codec codec, Lock& lock);
  void unpack(Slot slot, Lock& lock);
  bool do_chore(Lock& lock, Completions& done);
  void repack_oldest(Lock& lock);
  void spill_oldest(Codec codec, Lock& lock, Completions& done);

  void put_in_next(const PageIo& page, Completions& done);
  // Takes note of the next store's puts, which are the entries from `first` on.
  void note_ended(Completions& done, size_t first);

  CompressedStore& store_;
  Persistence first_tries_;
  Persistence second_tries_;  // with zstd, where LZ4 has fallen short
  std::vector<std::byte> contents_ = std::vector<std::byte>(kPageBytes);
  uint64_t writing_ns_ = 0;
  uint64_t pages_written_ = 0;
};

}  // namespace mpager
