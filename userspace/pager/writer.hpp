#pragma once

#include <condition_variable>

#include "userspace/os/io/io_queue.hpp"
#include "userspace/pager/outbox.hpp"
#include "userspace/pager/page_table.hpp"

namespace mpager {

// Empties queued frames on a thread of its own. It packs those that the store keeps in RAM, writes
// the rest to their files, neighbours together, and spills the oldest packed pages when there are
// too many. What goes to the store is sealed first.
class Writer {
 public:
  enum class OnError { kThrow, kKeepFrames };

  struct Failure {
    uint64_t at_ns = 0;
    int error = 0;
    std::string reason;
  };

  Writer(PageTable& table, const Checksummer& checksum, OnError on_error);

  // The thread's body.
  void run();
  void stop();

  // There may be something to write.
  void poke() { work_.notify_one(); }

  // The rest needs the table's lock.
  bool has_work() const { return cache_.has_writes() || must_spill(); }
  // Waits until a write has ended, or for a moment.
  void await_progress(std::unique_lock<AdaptiveMutex>& table_lock);
  // Waits until every write to a mapped file that is queued by now has ended or failed.
  void await_home_writes(std::unique_lock<AdaptiveMutex>& table_lock);
  const Failure& last_failure() const { return last_failure_; }

 private:
  using TableLock = std::unique_lock<AdaptiveMutex>;

  bool must_spill() const;
  bool has_room() const { return io_.room() > 0 && !outbox_.is_full(); }
  void take_queued_frames(TableLock& lock);
  bool try_packing(FrameId frame, TableLock& lock);
  void take_spills(TableLock& lock);
  std::byte* add_sealed_to_round(Slot slot, FrameId frame);
  void add_to_round(Place place, std::byte* contents, uint32_t tag);
  void write_round(bool waits_for_all, bool waits_for_one);
  void seal(uint32_t number);
  void finish(Transfer& transfer);
  void finish_sealed(uint32_t number, int error);
  void finish_frame(FrameId frame, const Checksum& checksum, int error);
  void finish_spill(Slot slot, int error);
  void note_failure(int error, const std::string& reason);

  PageTable& table_;
  PageCache& cache_;
  const Checksummer& checksum_;
  std::optional<PageCipher> cipher_;
  OnError on_error_;
  Outbox outbox_;  // outlives the queue, which waits for the kernel to be done with it
  IoQueue io_;
  std::vector<Transfer*> round_;
  PackedPage packed_;
  StoreFile* store_ = nullptr;  // as of this round, for use outside the lock
  uint64_t home_writes_taken_ = 0;
  uint64_t home_writes_ended_ = 0;
  Failure last_failure_;
  bool spills_fail_ = false;  // until some write to the store succeeds
  std::condition_variable_any work_;
  std::condition_variable_any progress_;
  bool is_stopping_ = false;
};

}  // namespace mpager
