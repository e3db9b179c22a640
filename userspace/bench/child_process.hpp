// Benchmarks run mpager as a user does, in a process of its own.
#pragma once

#include <sys/mman.h>

#include <fstream>
#include <string>
#include <vector>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager::bench {

// A file that a child inherits, and so can write even after it has given up root.
class Capture {
 public:
  Capture() : file_(::memfd_create("mpager-bench", 0)) {
    if (!file_) {
      throw_errno("cannot create a file in memory");
    }
  }

  int fd() const { return file_.get(); }
  std::string path() const { return "/proc/self/fd/" + std::to_string(fd()); }
  std::string contents() const {
    std::ifstream file(path(), std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }

 private:
  UniqueFd file_;
};

struct Outcome {
  int status;  // as a shell gives it: 128 + N after signal N
  std::string out;
  std::string err;
};

std::string own_path();
Outcome invoke_mpager(std::vector<std::string> arguments);
// A child's message, fit to be repeated as ours.
std::string as_reason(std::string message);
std::string explain_failure(const Outcome& outcome);

}  // namespace mpager::bench
