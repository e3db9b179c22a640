#pragma once

#include <string>

#include "common/trace/trace.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {

// The flags that say how to read a trace, for every command that reads one.
class TraceArguments {
 public:
  void declare(Arguments& arguments);
  // After parsing. Throws InputError.
  trace::ReadOptions options() const;

 private:
  trace::ReadOptions options_;
  std::string page_size_;
  std::string block_size_;
  std::string max_size_;
};

}  // namespace mpager::cli
