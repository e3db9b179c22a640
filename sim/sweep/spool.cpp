#include "sim/sweep/spool.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <span>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/input/byte_reader.hpp"
#include "common/system/output_file.hpp"

namespace mpager::sim {
namespace {

constexpr size_t kBatchesInMemory = 4;

[[noreturn]] void lack_room(const std::string& cause) {
  throw Spool::NoRoom(cause + " (TMPDIR chooses its folder)");
}

UniqueFd open_temporary_file() {
  const char* const chosen = std::getenv("TMPDIR");
  const bool is_chosen = chosen != nullptr && *chosen != '\0';
  for (const char* folder : {is_chosen ? chosen : "/var/tmp", is_chosen ? chosen : "/tmp"}) {
    std::string path = fmt::format("{}/mpager-trace-XXXXXX", folder);
    if (UniqueFd file(::mkostemp(path.data(), O_CLOEXEC)); file) {
      ::unlink(path.c_str());
      return file;
    }
  }
  lack_room("cannot be created: " + describe_errno());
}

void read_all(int file, std::span<std::byte> bytes, off_t& offset) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(::pread(file, bytes.data(), bytes.size(), offset));
    if (count <= 0) {
      throw_errno("cannot read the temporary copy of the trace");
    }
    bytes = bytes.subspan(count);
    offset += count;
  }
}

}  // namespace

void Spool::append(trace::Batch& batch, uint64_t input_bytes) {
  if (first_batches_.size() < kBatchesInMemory) {
    first_batches_.push_back({batch.requests, batch.columns});
    return;
  }
  if (!file_) {
    file_ = open_temporary_file();
  }
  const auto count = [this](const auto& column) {
    bytes_in_file_ += std::span(column).size_bytes();
  };
  count(batch.requests);
  batch.columns.for_each(count);
  require_room(input_bytes);
  const auto write = [this](const auto& column) {
    if (!write_all(file_.get(), {reinterpret_cast<const char*>(column.data()),
                                 std::span(column).size_bytes()})) {
      lack_room("cannot be written: " + describe_errno());
    }
  };
  write(batch.requests);
  batch.columns.for_each(write);
  requests_in_file_ += batch.requests.size();
}

void Spool::require_room(uint64_t input_bytes) const {
  // Real traces compress to no less than a thirtieth of their copy, as a rule.
  constexpr uint64_t kAlwaysInProportion = 64 * kMiB;
  constexpr uint64_t kLargestGrowth = 32;
  if (bytes_in_file_ > kAlwaysInProportion + kLargestGrowth * input_bytes) {
    throw NoRoom(fmt::format("would be over {} times its size", kLargestGrowth));
  }
  // Each copy leaves as much free as it takes, so several at once cannot fill the disk either.
  struct statvfs disk {};
  if (::fstatvfs(file_.get(), &disk) == 0 && disk.f_blocks != 0 &&
      bytes_in_file_ > disk.f_bavail * disk.f_frsize) {
    lack_room("would take over half of the free space");
  }
  // Beyond this limit a write is a fatal signal.
  if (rlimit limit{}; ::getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes_in_file_ > limit.rlim_cur) {
    throw NoRoom("would exceed ulimit -f");
  }
}

void Spool::for_each(
    const std::function<bool(std::span<const uint32_t>, const trace::Columns&)>& visit) const {
  const auto visit_batch = [&](const trace::Batch& batch) {
    return visit(batch.requests, batch.columns);
  };
  if (!std::ranges::all_of(first_batches_, visit_batch) || !file_) {
    return;
  }
  struct alignas(trace::kReadAlignment) Pages : std::array<uint32_t, trace::Batch::kMostRequests> {
  };
  const auto buffer = std::make_unique<Pages>();
  trace::Columns columns = first_batches_.front().columns;
  off_t offset = 0;
  for (uint64_t done = 0; done < requests_in_file_; done += buffer->size()) {
    const std::span pages(buffer->data(), std::min(buffer->size(), requests_in_file_ - done));
    read_all(file_.get(), std::as_writable_bytes(pages), offset);
    columns.for_each([&](auto& column) {
      column.resize(std::min(column.size(), pages.size()));
      read_all(file_.get(), std::as_writable_bytes(std::span(column)), offset);
    });
    if (!visit(pages, columns)) {
      return;
    }
  }
}

}  // namespace mpager::sim
