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
  // A path that LD_PRELOAD can hold and the current user can open, for as long as the calling
  // process lives.
  std::string preload_path() const;

 private:
  std::string path_;
  UniqueFd file_;
};

}  // namespace mpager
