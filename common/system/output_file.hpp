#pragma once

#include <span>
#include <string>
#include <string_view>

#include "common/system/unique_fd.hpp"

namespace mpager {

// False, with errno set, unless every byte was written.
bool write_all(int file, std::string_view bytes);

// A file that appears whole on commit, or not at all. "-", pipes and devices are written directly.
class OutputFile {
 public:
  // Throws InputError if the path cannot be written, or is one of the inputs.
  explicit OutputFile(std::string path, std::span<const std::string> inputs = {});
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  void write(std::string_view bytes) const;
  void commit();

 private:
  std::string path_;
  std::string target_;  // empty for a stream
  std::string draft_;
  bool draft_has_name_ = false;
  UniqueFd file_;
};

}  // namespace mpager
