#pragma once

#include <cstdint>
#include <string>

#include "common/base/unique_fd.hpp"

namespace mpager {

struct StoreOptions {
  std::string directory;
  bool direct = true;
};

// $MPAGER_STORE_DIR, else /var/tmp.
std::string default_store_directory();

// The file that holds evicted pages. It has no name, so nothing is left behind however the pager
// ends, and only its owner may read it.
class StoreFile {
 public:
  // Throws an Error with the cause and the fix if the folder cannot hold a store.
  explicit StoreFile(const StoreOptions& options);

  int fd() const { return fd_.get(); }
  bool is_direct() const { return options_.direct; }
  // Writes inside the file's size run in parallel, while those that extend it do not.
  void preallocate(uint64_t bytes);
  [[noreturn]] void fail(const char* action, int code) const;
  const std::string& directory() const { return options_.directory; }

 private:
  void create();
  void try_one_page();

  StoreOptions options_;
  UniqueFd fd_;
  uint64_t preallocated_ = 0;
};

}  // namespace mpager
