#pragma once

#include <memory>
#include <string>

#include "common/trace/trace_reader.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {

// The flags that say how to read a trace, for every command that reads one.
class TraceArguments {
 public:
  void declare(Arguments& arguments);
  // These two come after parsing, and throw InputError.
  trace::ReadOptions options() const;
  // Prints the reader's warnings.
  std::unique_ptr<trace::TraceReader> open(const std::string& path) const;

 private:
  trace::ReadOptions options_;
  std::string page_size_;
  std::string block_size_;
  std::string length_unit_;
  std::string max_size_;
};

}  // namespace mpager::cli
