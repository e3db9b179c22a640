#include "sim/sweep/spool.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <span>

#include "common/base/error.hpp"
#include "common/base/output_file.hpp"
#include "common/trace/byte_reader.hpp"

namespace mpager::sim {
namespace {

constexpr size_t kBatchesInMemory = 4;

[[noreturn]] void fail(const char* action) {
  throw Error(fmt::format(
      "cannot {} the temporary copy of the trace: {}; set TMPDIR to a folder with room for it",
      action, describe_errno()));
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
  fail("create");
}

void read_all(int file, std::span<std::byte> bytes, off_t& offset) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(::pread(file, bytes.data(), bytes.size(), offset));
    if (count <= 0) {
      fail("read");
    }
    bytes = bytes.subspan(count);
    offset += count;
  }
}

}  // namespace

void Spool::append(trace::Batch& batch) {
  if (first_batches_.size() < kBatchesInMemory) {
    first_batches_.push_back({batch.requests, batch.columns});
    return;
  }
  if (!file_) {
    file_ = open_temporary_file();
  }
  const auto write = [this](const auto& column) {
    if (!write_all(file_.get(), {reinterpret_cast<const char*>(column.data()),
                                 std::span(column).size_bytes()})) {
      fail("write");
    }
  };
  write(batch.requests);
  batch.columns.for_each(write);
  requests_in_file_ += batch.requests.size();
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
