#pragma once

#include <fstream>

#include "common/base/error.hpp"
#include "common/base/size.hpp"

namespace mpager::bench {

// Reads a line such as "VmPTE:  52 kB".
inline uint64_t bytes_in_proc_file(const std::string& path, const std::string& label) {
  std::ifstream file(path);
  uint64_t kibibytes = 0;
  for (std::string word; file >> word;) {
    if (word == label && file >> kibibytes) {
      return kibibytes * kKiB;
    }
  }
  throw Error("cannot find " + label + " in " + path);
}

}  // namespace mpager::bench
