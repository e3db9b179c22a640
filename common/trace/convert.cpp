#include "common/trace/convert.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/input/compression.hpp"
#include "common/system/output_file.hpp"
#include "common/trace/format_choice.hpp"

namespace mpager::trace {
namespace {

std::string writable_format(const std::string& path, const std::string& given) {
  for (const char* ending : {".bin", ".mpr", ".bz2", ".lz4", ".zip", ".json"}) {
    if (given == "auto" && path.ends_with(ending) && format_by_name(path) == "auto") {
      throw InputError(fmt::format("the name '{}' gives no format that can be written; use --to {}",
                                   path, kWritableFormats));
    }
  }
  const std::string wanted = given == "auto" ? format_by_name(path) : given;
  for (const std::string& format : split(kWritableFormats, '|')) {
    if (wanted == "auto" || ::strcasecmp(format.c_str(), wanted.c_str()) == 0) {
      return format;
    }
  }
  throw InputError(
      fmt::format("'{}' cannot be written; use --to {}", excerpt(wanted), kWritableFormats));
}

class Writer {
 public:
  Writer(TraceReader& reader, const std::string& path, std::string format)
      : reader_(reader),
        path_(path),
        format_(std::move(format)),
        file_(path, {&reader.path(), 1}) {}

  void write() {
    if (format_ == "oracleGeneral") {
      write_oracle_general(reader_.read_all());
    } else {
      for (Batch batch; reader_.read(batch);) {
        write_batch(batch);
      }
    }
    flush();
    file_.commit();
  }

 private:
  void write_batch(const Batch& batch) {
    const bool is_table = format_ == "csv" || format_ == "tsv";
    const char separator = format_ == "tsv" ? '\t' : ',';
    require_room_for(is_table || batch.columns.empty());
    if (is_table && ids_.empty()) {
      put_header(batch.columns, separator);
    }
    ids_.insert(ids_.end(), batch.new_page_numbers.begin(), batch.new_page_numbers.end());
    const size_t bytes = format_.starts_with("u32") ? 4 : format_.starts_with("u64") ? 8 : 0;
    const std::endian order = format_.ends_with("be") ? std::endian::big : std::endian::little;
    for (size_t row = 0; row < batch.requests.size(); ++row) {
      if (bytes != 0) {
        put_binary(ids_[batch.requests[row]], bytes, order);
      } else {
        put_line(ids_[batch.requests[row]], batch.columns, row, separator);
      }
    }
    flush_if_full();
  }

  void put_header(const Columns& columns, char separator) {
    std::string header = fmt::format("id{}{}{}\n", columns.sizes.empty() ? "" : ",size",
                                     columns.costs.empty() ? "" : ",cost",
                                     columns.processes.empty() ? "" : ",process");
    std::ranges::replace(header, ',', separator);
    pending_ += header;
  }

  void put_line(uint64_t id, const Columns& columns, size_t row, char separator) {
    pending_ += fmt::format_int(id).c_str();
    const auto put_field = [&](const auto& column) {
      if (!column.empty()) {
        fmt::format_to(std::back_inserter(pending_), "{}{}", separator, column[row]);
      }
    };
    put_field(columns.sizes);
    put_field(columns.costs);
    put_field(columns.processes);
    pending_ += '\n';
  }

  void write_oracle_general(const Trace& trace) {
    require_room_for(trace.columns.costs.empty() && trace.columns.processes.empty());
    std::vector<int32_t> next(trace.requests.size());
    std::vector<int32_t> upcoming(trace.page_numbers.size(), -1);
    for (size_t row = next.size(); row-- > 0;) {
      next[row] = std::exchange(upcoming[trace.requests[row]], row + 1);
    }
    for (size_t row = 0; row < next.size(); ++row) {
      put_binary(0, 4);
      put_binary(trace.page_numbers[trace.requests[row]], 8);
      put_binary(trace.columns.sizes.empty() ? 1 : trace.columns.sizes[row], 4);
      put_binary(int64_t{next[row]}, 8);
      flush_if_full();
    }
  }

  void require_room_for(bool all_columns) const {
    if (!all_columns) {
      throw InputError(fmt::format("{} has no room for these columns; use --to csv", format_));
    }
  }

  void put_binary(uint64_t number, size_t bytes, std::endian order = std::endian::little) {
    if (bytes < sizeof number && number >> 8 * bytes != 0) {
      throw InputError(fmt::format("{} does not fit in the 32 bits of {}", number, format_));
    }
    for (size_t at = 0; at < bytes; ++at) {
      pending_ +=
          static_cast<char>(number >> 8 * (order == std::endian::big ? bytes - 1 - at : at));
    }
  }

  void flush_if_full() {
    if (pending_.size() >= 4 * kMiB) {
      flush();
    }
  }

  void flush() {
    file_.write(compressed_for(path_, pending_));
    pending_.clear();
  }

  TraceReader& reader_;
  const std::string& path_;
  const std::string format_;
  OutputFile file_;
  std::vector<uint64_t> ids_;
  std::string pending_;
};

}  // namespace

void convert(TraceReader& reader, const std::string& path, const std::string& format) {
  Writer(reader, path, writable_format(path, format)).write();
}

}  // namespace mpager::trace
