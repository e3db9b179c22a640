#include "common/system/output_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <filesystem>

#include "common/base/error.hpp"

namespace mpager {

namespace fs = std::filesystem;

bool write_all(int file, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(::write(file, bytes.data(), bytes.size()));
    if (count <= 0) {
      return false;
    }
    bytes.remove_prefix(count);
  }
  return true;
}

OutputFile::OutputFile(std::string path, std::span<const std::string> inputs)
    : path_(std::move(path)) {
  const auto refuse_if = [this](bool is_unfit, const std::string& reason) {
    if (is_unfit) {
      throw InputError(fmt::format("cannot write '{}': {}", path_, reason));
    }
  };
  std::error_code error;
  if (path_ == "-" || path_ == "/dev/stdout") {
    file_.reset(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
  } else if (fs::is_other(path_, error)) {
    file_.reset(::open(path_.c_str(), O_WRONLY | O_CLOEXEC));
  } else {
    const fs::path target = fs::weakly_canonical(fs::absolute(path_, error), error);
    refuse_if(static_cast<bool>(error), error.message());
    refuse_if(fs::is_directory(target, error) || !target.has_filename(), "it is a folder");
    for (const std::string& input : inputs) {
      refuse_if(fs::equivalent(input == "-" ? "/dev/stdin" : input, target, error),
                "it is also the input");
    }
    refuse_if(::access(target.c_str(), W_OK) != 0 && errno != ENOENT, "it is read-only");
    target_ = target;
    draft_ = target.parent_path() / fmt::format(".mpager-{}", ::getpid());
    // Without a name, not even a signal leaves anything behind.
    file_.reset(::open(target.parent_path().c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666));
    if (!file_) {
      file_.reset(::open(draft_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
      draft_has_name_ = static_cast<bool>(file_);
    }
  }
  refuse_if(!file_, describe_errno());
}

OutputFile::~OutputFile() {
  if (draft_has_name_) {
    ::unlink(draft_.c_str());
  }
}

void OutputFile::write(std::string_view bytes) const {
  if (!write_all(file_.get(), bytes)) {
    throw_errno(fmt::format("cannot write '{}'", path_));
  }
}

void OutputFile::commit() {
  if (target_.empty()) {
    return;
  }
  const std::string open_file = fmt::format("/proc/self/fd/{}", file_.get());
  draft_has_name_ = draft_has_name_ || ::linkat(AT_FDCWD, open_file.c_str(), AT_FDCWD,
                                                draft_.c_str(), AT_SYMLINK_FOLLOW) == 0;
  if (!draft_has_name_ || ::rename(draft_.c_str(), target_.c_str()) != 0) {
    throw_errno(fmt::format("cannot write '{}'", path_));
  }
  draft_has_name_ = false;
}

}  // namespace mpager
