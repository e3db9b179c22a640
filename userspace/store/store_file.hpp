#pragma once

#include <cstdint>
#include <string>

#include "userspace/store/store.hpp"

namespace mpager {

// The file that holds evicted pages. It has no name, so nothing is left behind however the pager
// ends, and only its owner may read it.
class StoreFile final : public PagedFile {
 public:
  // Throws an Error with the cause and the fix if the folder cannot hold a store.
  explicit StoreFile(const StoreOptions& options);

  // Writes inside the file's size run in parallel, while those that extend it do not.
  void preallocate(uint64_t bytes);
  const std::string& directory() const { return options_.directory; }

  // EBADMSG stands for a page that came back damaged.
  std::string explain(Direction direction, int error) const override;

 private:
  void create();
  void try_one_page();
  std::string explain(const char* action, int error) const;

  StoreOptions options_;
  uint64_t preallocated_ = 0;
};

}  // namespace mpager
