#pragma once

#include <mutex>

#include "common/threads/doorbell.hpp"
#include "userspace/pager/table/page_table.hpp"

namespace mpager {

// The thread that empties queued frames into the store, or into their mapped files. A page
// whose write fails stays in its frame, to be tried again.
class Writer {
 public:
  struct Failure {
    int error = 0;  // 0 if there was none
    std::string reason;
  };

  Writer(PageTable& table, Store& store, const Checksummer& checksum, bool maps_files);

  // The thread's body.
  void run();

  // The rest is for any thread.
  void stop();
  // There may be something to write.
  void wake() { work_bell_.ring(); }
  // Tests the condition again whenever writes have ended.
  template <typename Condition>
  void wait_while(Condition condition) {
    for (uint32_t ticket = progress_bell_.ticket(); condition(); ticket = progress_bell_.ticket()) {
      wake();
      progress_bell_.wait(ticket, std::chrono::milliseconds(10));
    }
  }
  // Waits until every write to a mapped file that is queued by now has ended or failed.
  void await_file_writes();

  Failure last_failure() const;
  bool has_just_failed() const;
  // Queues the writes that have failed, unless that has only just happened.
  void retry_after_pause();

 private:
  void write_to_store();
  void write_to_files();
  void finish();

  PageTable& table_;
  Store& store_;
  const Checksummer& checksum_;
  std::unique_ptr<Channel> to_store_;
  std::unique_ptr<Channel> to_files_;
  std::vector<PageIo> round_;
  std::vector<PageIo> refused_;  // to be put again
  size_t puts_under_way_ = 0;
  Completions done_;
  std::vector<Checksum> checksums_;

  Doorbell work_bell_;
  Doorbell progress_bell_;
  std::atomic<bool> is_stopping_ = false;
  std::atomic<uint64_t> file_writes_ended_ = 0;
  std::atomic<uint64_t> failed_at_ns_ = 0;
  mutable std::mutex failure_mutex_;
  Failure last_failure_;
};

}  // namespace mpager
