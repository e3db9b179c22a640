#pragma once

#include "userspace/os/io/io_queue.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// Reads or writes pages as they are, each at its `place`, neighbours in one request. Unlike a
// store, it needs the contents of a put until that ends. It does not keep two writes in order.
class FileChannel final : public Channel {
 public:
  explicit FileChannel(Use use);

  void put(const PageIo& page, Completions& /*done*/) override { waiting_.push_back(page); }
  void get(const PageIo& page, Completions& /*done*/) override { waiting_.push_back(page); }
  void advance(Wait wait, Completions& done) override;
  bool is_idle() const override { return waiting_.empty() && io_.is_idle(); }
  int completion_fd() const override { return io_.completion_fd(); }

 private:
  void start_runs(bool only_urgent);
  void finish(Transfer& transfer, Completions& done);

  Direction direction_;
  IoQueue io_;
  std::vector<PageIo> waiting_;
};

}  // namespace mpager
