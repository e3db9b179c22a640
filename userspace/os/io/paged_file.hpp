#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "common/base/size.hpp"
#include "common/threads/keeper.hpp"

namespace mpager {

enum class Direction : uint8_t { kRead, kWrite };

// A file that pages are read from and written to: the store, or the file behind a region.
class PagedFile {
 public:
  virtual ~PagedFile() = default;

  // Not for the threads of a program that uses the library. They go through `kept_fd`.
  int fd() const { return fd_.get(); }
  const KeptFd& kept_fd() const { return fd_; }
  bool is_direct() const { return is_direct_; }
  // False for a last page that the file's end cuts short.
  bool is_whole(uint64_t page) const { return page < end_ / kPageBytes; }
  // Returns 0 or an errno. What lies beyond the end reads as zeros, and is not written. Only a
  // pager's own threads may write.
  int transfer_page(Direction direction, uint64_t page, std::byte* contents) const;

  // A sentence with the cause and, where known, the fix.
  virtual std::string explain(Direction direction, int error) const = 0;

 protected:
  KeptFd fd_;
  KeptFd tail_fd_;  // if a direct file must be written in less than a page
  bool is_direct_ = false;
  uint64_t end_ = UINT64_MAX;
};

// Where the contents of one page belong.
struct Place {
  auto operator<=>(const Place&) const = default;

  const PagedFile* file;
  uint64_t page;
};

}  // namespace mpager
