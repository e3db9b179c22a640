#pragma once

#include <memory>
#include <span>

#include "userspace/pager/fault/inline_servers.hpp"
#include "userspace/region/own_memory.hpp"

namespace mpager {

struct Pins {
  std::mutex mutex;       // keeps the check of the limits and the pinning together
  int64_t stretches = 0;  // of adjacent pinned pages
};

// What the regions of one pager share.
struct RegionParts {
  const PagerParts& pager;
  OwnMemory& memory;
  InlineServers& servers;
  Pins& pins;
};

// One mapping under a pager. <mpager/mpager.h> says what each call promises. They throw.
class Region {
 public:
  // `file` is null for anonymous memory.
  Region(const RegionParts& parts, size_t bytes, std::unique_ptr<MappedFile> file);
  Region(const Region&) = delete;
  Region& operator=(const Region&) = delete;
  // Changes that were not synced are dropped.
  ~Region();

  std::span<std::byte> pages() const {
    return {reservation_.data(), reservation_.size() - kPageBytes};
  }
  size_t bytes() const { return bytes_; }
  bool is_writable() const { return !file_ || file_->is_writable(); }
  const MappedFile* file() const { return file_.get(); }
  mpager_fault_mode mode() const { return parts_.memory.mode(); }
  InlineServers& servers() const { return parts_.servers; }

  void sync();
  void pin(size_t offset, size_t bytes);
  void unpin(size_t offset, size_t bytes);
  void prefetch(size_t offset, size_t bytes);
  void discard(size_t offset, size_t bytes);

 private:
  KeyRange keys() const;
  KeyRange pages_touched_by(size_t offset, size_t bytes) const;
  void retry_after_failures();
  void check_room_for_pins(KeyRange range);
  uint64_t pinned_in(KeyRange range);
  int64_t pinned_stretches_at(KeyRange range);
  void pin(PageKey key);
  void unpin(KeyRange range);
  void write_back();
  // Returns how many of the pages it dealt with, which is fewer once it is out of room.
  size_t queue_changes(std::span<const PageView> pages);

  RegionParts parts_;
  PageTable& table_;
  size_t bytes_;
  std::unique_ptr<MappedFile> file_;
  // It ends with a page that stays inaccessible, so that no run of pages can reach the next region.
  Mapping reservation_;
};

}  // namespace mpager
