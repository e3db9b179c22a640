#include "common/trace/trace_reader.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "common/base/text.hpp"
#include "common/input/utf16.hpp"
#include "common/system/prefault.hpp"
#include "common/trace/format_choice.hpp"

namespace mpager::trace {
namespace {

// Few enough that their ids stay in the nearest cache until they are numbered.
constexpr size_t kRequestsDecodedAtOnce = 4096;

void clear(RawRequests& raw) {
  raw.ids.clear();
  raw.columns.clear();
}

void clear(Batch& batch) {
  batch.requests.clear();
  batch.columns.clear();
  batch.new_page_numbers.clear();
}

std::unique_ptr<Decoder> open_text(ByteReader input, const ReadOptions& options,
                                   Findings& findings) {
  if (findings.format == "auto" && options.id_column.empty()) {
    if (std::string log = detect_log_format(input.peek(kSampleBytes)); !log.empty()) {
      findings.format = std::move(log);
    }
  }
  return is_log_format(findings.format) ? open_log(std::move(input), options, findings)
                                        : open_table(std::move(input), options, findings);
}

}  // namespace

template <typename Action>
void TraceReader::naming_the_file(Action action) const {
  try {
    action();
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot read the trace '{}': {}", path_, error.what()));
  }
}

TraceReader::TraceReader(std::string path, const ReadOptions& options)
    : path_(std::move(path)), options_(options) {
  options_.format = known_format(options.format);
  if (options_.format.empty()) {
    throw InputError(fmt::format("there is no trace format '{}'; use one of {}",
                                 excerpt(options.format), format_names()));
  }
  naming_the_file([this] { open(); });
}

void TraceReader::open() {
  ByteReader input = open_input(path_, options_.max_bytes, &file_bytes_);
  // A recording may be cut off, so nothing may look further into one.
  if (input.peek(kRecordingMagic.size()).starts_with(kRecordingMagic) ||
      options_.format == "recording") {
    return open_recording(input);
  }
  findings_ = {.format = choose_format(options_.format, input.peek(kSampleBytes), path_)};
  decoder_ = is_binary_format(format()) ? open_binary(std::move(input), options_, findings_)
                                        : open_text(as_utf8(std::move(input)), options_, findings_);
}

void TraceReader::open_recording(ByteReader& input) {
  if (options_.format != "auto" && options_.format != "recording") {
    throw InputError(fmt::format("it is a recording, not {}", options_.format));
  }
  if (options_.page_bytes != 0 || options_.block_bytes != 0 || !options_.size_column.empty()) {
    throw InputError("a recording has no columns, and its page size is fixed");
  }
  refuse_column_options(options_, "recording");
  recorded_ = read_recording(input, options_.limit);
  findings_ = {"recording", "what a pager's policy saw", false, recorded_->warnings};
}

bool TraceReader::can_rewind() const {
  std::error_code unknown;
  return path_ != "-" && std::filesystem::is_regular_file(path_, unknown);
}

void TraceReader::rewind(uint64_t limit) {
  options_.limit = limit;
  recorded_.reset();
  decoder_.reset();
  decoded_ = {};
  file_bytes_ = requests_ = taken_ = 0;
  numbering_ = PageNumbering();
  naming_the_file([this] { open(); });
}

// Passes a batch's ids to `take`, a few at a time.
template <typename Take>
void TraceReader::decode_batch(Take take, Columns& columns) {
  for (const uint64_t end = std::min(options_.limit, requests_ + Batch::kMostRequests);
       requests_ < end;) {
    const size_t wanted = std::min(kRequestsDecodedAtOnce, end - requests_);
    if (taken_ == decoded_.ids.size()) {
      clear(decoded_);
      taken_ = 0;
      decoder_->decode(decoded_, wanted);
    }
    const size_t count = std::min(wanted, decoded_.ids.size() - taken_);
    if (count == 0) {
      return;
    }
    take(std::span(decoded_.ids).subspan(taken_, count));
    columns.append(decoded_.columns, taken_, count);
    taken_ += count;
    requests_ += count;
  }
}

void TraceReader::copy_recorded(Batch& batch) {
  if (requests_ == 0) {
    batch.new_page_numbers = recorded_->page_numbers;
  }
  const std::span rest = std::span(recorded_->requests).subspan(requests_);
  batch.requests.assign(rest.begin(), rest.begin() + std::min(Batch::kMostRequests, rest.size()));
  requests_ += batch.requests.size();
}

void TraceReader::require_requests() const {
  if (requests_ == 0) {
    throw InputError(findings_.requests_are.empty()
                         ? "it holds no requests"
                         : "it holds no requests, which are its " + findings_.requests_are);
  }
}

bool TraceReader::read(Batch& batch) {
  clear(batch);
  const auto number_now = [&](std::span<const uint64_t> ids) {
    numbering_.number(ids, batch.requests, batch.new_page_numbers);
  };
  naming_the_file([&] {
    recorded_ ? copy_recorded(batch) : decode_batch(number_now, batch.columns);
    require_requests();
  });
  return !batch.requests.empty();
}

void TraceReader::decode(RawRequests& raw) {
  clear(raw);
  const auto keep = [&](std::span<const uint64_t> ids) {
    raw.ids.insert(raw.ids.end(), ids.begin(), ids.end());
  };
  naming_the_file([&] {
    decode_batch(keep, raw.columns);
    require_requests();
  });
}

void TraceReader::number(const RawRequests& raw, Batch& batch) {
  clear(batch);
  naming_the_file([&] {
    for (size_t first = 0; first < raw.ids.size(); first += kRequestsDecodedAtOnce) {
      numbering_.number({&raw.ids[first], std::min(kRequestsDecodedAtOnce, raw.ids.size() - first)},
                        batch.requests, batch.new_page_numbers);
    }
  });
  batch.columns = raw.columns;
}

void TraceReader::hold(const Batch& batch, Trace& trace) const {
  std::vector<uint32_t>& held = trace.requests;
  naming_the_file([&] {
    if (held.size() + batch.requests.size() > kMostHeldRequests) {
      throw InputError(
          "it has more than 2^30 requests, which is mpager's limit for a trace that is needed "
          "whole; use --limit");
    }
  });
  if (held.empty()) {
    // Room that is never touched costs nothing, and growing into it spares copies.
    std::error_code unknown;
    const uint64_t file_bytes = std::filesystem::file_size(path_, unknown);
    held.reserve(unknown ? 0 : std::min(file_bytes, kGiB) / sizeof(uint32_t));
  }
  prefault(held.data() + held.size(),
           std::min(batch.requests.size(), held.capacity() - held.size()));
  held.insert(held.end(), batch.requests.begin(), batch.requests.end());
  trace.columns.append(batch.columns, 0, batch.requests.size());
}

Trace TraceReader::read_all() {
  if (recorded_ && !recorded_->requests.empty()) {
    return std::move(*recorded_);
  }
  Trace trace{.warnings = warnings()};
  for (Batch batch; read(batch);) {
    hold(batch, trace);
    trace.page_numbers.insert(trace.page_numbers.end(), batch.new_page_numbers.begin(),
                              batch.new_page_numbers.end());
  }
  return trace;
}

Trace read_trace(const std::string& path, const ReadOptions& options) {
  return TraceReader(path, options).read_all();
}

}  // namespace mpager::trace
