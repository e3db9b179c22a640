#pragma once

#include <atomic>
#include <string>

#include "userspace/os/io/paged_file.hpp"

namespace mpager {

struct MappedFileOptions {
  std::string path;
  uint64_t offset = 0;
  uint64_t bytes = 0;  // 0 for the rest of the file
  bool is_writable = true;
  bool creates = false;
  bool wants_direct = true;
};

// The part of a user's file that backs a region. Its pages are written in place.
class MappedFile final : public PagedFile {
 public:
  // Throws a SystemError. Where the file system refuses direct I/O, the page cache is used.
  explicit MappedFile(const MappedFileOptions& options);

  void hand_to(Keeper& keeper);

  const std::string& path() const { return path_; }
  uint64_t first_page() const { return offset_ / kPageBytes; }
  uint64_t bytes() const { return end_ - offset_; }
  bool is_writable() const { return is_writable_; }
  // Returns 0 or an errno. The kernel drops cached writes that failed and says so once, so an error
  // stands for good.
  int make_durable();

  std::string explain(Direction direction, int error) const override;

  // The page table keeps these.
  mutable std::atomic<uint32_t> transfers = 0;  // queued, under way or failed
  mutable std::atomic<uint64_t> failed_writes = 0;
  mutable std::atomic<int> write_error = 0;  // the latest

 private:
  void extend_to(uint64_t bytes) const;
  void try_direct();

  std::string path_;
  uint64_t offset_;
  bool is_writable_;
  std::atomic<int> durability_error_ = 0;
};

}  // namespace mpager
