#pragma once

#include <span>
#include <string>

#include "common/report/page.hpp"
#include "common/system/output_file.hpp"

namespace mpager::report {

// Where `--html` goes. It is checked before the work starts, and written whole or not at all.
class PageFile {
 public:
  // Throws InputError if the path cannot be written, or would replace an input or anything else
  // that is not a page.
  explicit PageFile(const std::string& path, std::span<const std::string> inputs = {});

  void write(const Page& page);

 private:
  OutputFile file_;
};

}  // namespace mpager::report
