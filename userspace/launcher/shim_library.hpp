#pragma once

#include <string>

#include "common/system/unique_fd.hpp"

namespace mpager {

// The library that programs preload. It lies beside the mpager program, or in ../lib/mpager.
class ShimLibrary {
 public:
  // Throws if it is not there.
  ShimLibrary();

  const std::string& path() const { return path_; }
  int fd() const { return file_.get(); }
  // A path that LD_PRELOAD can hold and the current user can open, for as long as a process lives
  // that has this object too.
  std::string preload_path(pid_t holder) const;

 private:
  std::string path_;
  UniqueFd file_;
};

}  // namespace mpager
