#pragma once

#include <condition_variable>

#include "userspace/pager/page_table.hpp"
#include "userspace/store/io_queue.hpp"

namespace mpager {

// Writes queued frames to the store, adjacent slots together, on a thread of its own.
class Writer {
 public:
  Writer(PageTable& table, StoreFile& store, const Checksummer& checksum);

  // The thread's body. It throws if the store fails.
  void run();
  void stop();

  // There may be something to write.
  void poke() { work_.notify_one(); }
  // Waits until a write has ended, or for a moment.
  void await_progress(std::unique_lock<AdaptiveMutex>& table_lock);

 private:
  void take_queued_frames();
  void finish(Transfer& transfer);

  PageTable& table_;
  StoreFile& store_;
  const Checksummer& checksum_;
  IoQueue io_;
  std::vector<Transfer*> taken_;
  std::condition_variable_any work_;
  std::condition_variable_any progress_;
  bool is_stopping_ = false;
};

}  // namespace mpager
