#pragma once

#include <memory>
#include <vector>

#include "userspace/pager/fault/fault_service.hpp"

namespace mpager {

// Lets threads other than the handlers bring pages in, side by side. A signal handler may call
// `serve`, which allocates nothing unless it fails.
class InlineServers {
 public:
  static constexpr size_t kMost = 64;

  using Failure = Writer::Failure;

  InlineServers(const PagerParts& parts, Space& space, size_t count);
  InlineServers(const InlineServers&) = delete;
  InlineServers& operator=(const InlineServers&) = delete;
  ~InlineServers();

  // Returns once the page has been mapped, though it may be gone again by then.
  Failure serve(uint64_t address, bool is_write, bool is_protected = false);
  // Starts reads for the stored pages of the range.
  void read_ahead(KeyRange range);

 private:
  class Server;
  class Loan;

  std::vector<std::unique_ptr<Server>> servers_;
  Doorbell returns_;
  std::atomic<uint32_t> waiting_ = 0;
};

}  // namespace mpager
