#include "common/report/page_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "common/base/error.hpp"
#include "common/base/unique_fd.hpp"

namespace mpager::report {
namespace {

namespace fs = std::filesystem;

bool is_stream(const std::string& path) {
  std::error_code ignored;
  return path.starts_with("/dev/std") || path.starts_with("/dev/fd/") ||
         fs::is_other(path, ignored);
}

bool looks_like_page(const fs::path& path) {
  char first = '<';
  std::ifstream(path) >> first;
  return first == '<' || path.extension() == ".html" || path.extension() == ".htm";
}

bool write_all(const UniqueFd& file, std::string_view text) {
  for (ssize_t written = 0; file && written >= 0 && !text.empty();) {
    written = ::write(file.get(), text.data(), text.size());
    text.remove_prefix(std::max<ssize_t>(written, 0));
  }
  return text.empty();
}

}  // namespace

PageFile::PageFile(std::string path, std::span<const std::string> inputs) : path_(std::move(path)) {
  const auto refuse = [this](const std::string& reason) {
    throw InputError(fmt::format("cannot write the page to '{}': {}", path_, reason));
  };
  if (path_ == "-") {
    path_ = "/dev/stdout";
  }
  if (is_stream(path_)) {
    return;
  }
  std::error_code error;
  const fs::path target = fs::weakly_canonical(fs::absolute(path_, error), error);
  if (error || fs::is_directory(target, error) || !target.has_filename()) {
    refuse(error ? error.message() : "it is a folder");
  }
  for (const std::string& input : inputs) {
    if (fs::equivalent(input, target, error)) {
      refuse("it is one of the inputs");
    }
  }
  if (!looks_like_page(target)) {
    refuse("it holds something else, which would be lost");
  }
  if (::access((target.parent_path() / "").c_str(), W_OK) != 0 ||
      (::access(target.c_str(), W_OK) != 0 && errno != ENOENT)) {
    refuse(describe_errno());
  }
  path_ = target;
}

void PageFile::write(const Page& page) const {
  const std::string html = to_html(page);
  const std::string action = fmt::format("cannot write the page to '{}'", path_);
  if (is_stream(path_)) {
    std::fflush(nullptr);
    if (!write_all(UniqueFd(::open(path_.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC)), html)) {
      throw_errno(action);
    }
    return;
  }
  const fs::path draft = fs::path(path_).replace_filename(fmt::format(".mpager-{}", ::getpid()));
  const UniqueFd file(::open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
  if (!write_all(file, html) || ::rename(draft.c_str(), path_.c_str()) != 0) {
    const int cause = errno;
    if (file) {
      ::unlink(draft.c_str());
    }
    throw_errno(action, cause);
  }
}

}  // namespace mpager::report
