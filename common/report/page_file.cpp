#include "common/report/page_file.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <filesystem>
#include <fstream>

#include "common/base/error.hpp"

namespace mpager::report {
namespace {

// Such as the first trace of `sim --html A B`.
bool holds_something_else(const std::filesystem::path& path) {
  std::error_code ignored;
  if (path == "-" || path == "/dev/stdout" || path.extension() == ".html" ||
      path.extension() == ".htm" || !is_regular_file(path, ignored)) {
    return false;
  }
  char first = '<';
  std::ifstream(path) >> first;
  return first != '<';
}

}  // namespace

PageFile::PageFile(const std::string& path, std::span<const std::string> inputs)
    : file_(path, inputs) {
  if (holds_something_else(path)) {
    throw InputError(fmt::format("cannot write '{}': it holds something that is not a page", path));
  }
}

void PageFile::write(const Page& page) {
  std::fflush(stdout);
  file_.write(to_html(page));
  file_.commit();
}

}  // namespace mpager::report
