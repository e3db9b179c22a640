#include "common/trace/trace_reader.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/system/prefault.hpp"
#include "common/trace/decoder.hpp"
#include "common/trace/format_choice.hpp"
#include "common/trace/page_numbering.hpp"
#include "common/trace/text_filters.hpp"

namespace mpager::trace {
namespace {

// Few enough that their ids stay in the nearest cache until they are numbered.
constexpr size_t kRequestsDecodedAtOnce = 4096;

void clear(Batch& batch) {
  batch.requests.clear();
  batch.columns.clear();
  batch.new_page_numbers.clear();
}

}  // namespace

class TraceReader::State {
 public:
  State(const std::string& path, const ReadOptions& options) : limit_(options.limit) {
    ByteReader input = open_input(path, options.max_bytes, &file_bytes);
    // A recording may be cut off, so nothing may look further into one.
    const bool is_recording = input.peek(kRecordingMagic.size()).starts_with(kRecordingMagic);
    findings.format = options.format;
    if (is_recording || findings.format == "recording") {
      open_recording(input, options);
      return;
    }
    findings.format = choose_format(findings.format, input.peek(kSampleBytes), path);
    decoder_ = is_binary_format(findings.format) ? open_binary(std::move(input), options, findings)
                                                 : open_text(as_utf8(std::move(input)), options);
  }

  bool read(Batch& batch) {
    clear(batch);
    if (recording) {
      copy_recorded(batch);
    } else {
      decode_batch([&](std::span<const uint64_t> ids) { add_pages(ids, batch); }, batch.columns);
    }
    require_requests();
    return !batch.requests.empty();
  }

  void decode(RawRequests& raw) {
    raw.ids.clear();
    raw.columns.clear();
    decode_batch(
        [&](std::span<const uint64_t> ids) {
          raw.ids.insert(raw.ids.end(), ids.begin(), ids.end());
        },
        raw.columns);
    require_requests();
  }

  void number(const RawRequests& raw, Batch& batch) {
    clear(batch);
    for (size_t first = 0; first < raw.ids.size(); first += kRequestsDecodedAtOnce) {
      add_pages({&raw.ids[first], std::min(kRequestsDecodedAtOnce, raw.ids.size() - first)}, batch);
    }
    batch.columns = raw.columns;
  }

  uint32_t pages() const { return recording ? recording->page_numbers.size() : numbering_.pages(); }

  Findings findings;
  std::optional<Trace> recording;
  uint64_t requests = 0;
  std::atomic<uint64_t> file_bytes = 0;

 private:
  std::unique_ptr<Decoder> open_text(ByteReader input, const ReadOptions& options) {
    if (findings.format == "auto" && options.id_column.empty()) {
      if (std::string log = detect_log_format(input.peek(kSampleBytes)); !log.empty()) {
        findings.format = std::move(log);
      }
    }
    return is_log_format(findings.format) ? open_log(std::move(input), options, findings)
                                          : open_table(std::move(input), options, findings);
  }

  void open_recording(ByteReader& input, const ReadOptions& options) {
    if (findings.format != "auto" && findings.format != "recording") {
      throw InputError(fmt::format("it is a recording, not {}", findings.format));
    }
    if (options.page_bytes != 0 || options.block_bytes != 0 || !options.size_column.empty()) {
      throw InputError("a recording has no columns, and its page size is fixed");
    }
    refuse_column_options(options, "recording");
    recording = read_recording(input, limit_);
    findings = {"recording", "what a pager's policy saw", false, recording->warnings};
  }

  void copy_recorded(Batch& batch) {
    if (requests == 0) {
      batch.new_page_numbers = recording->page_numbers;
    }
    const uint32_t* const first = recording->requests.data() + requests;
    batch.requests.assign(
        first, first + std::min(Batch::kMostRequests, recording->requests.size() - requests));
    requests += batch.requests.size();
  }

  void require_requests() const {
    if (requests == 0) {
      throw InputError(findings.requests_are.empty()
                           ? "it holds no requests"
                           : "it holds no requests, which are its " + findings.requests_are);
    }
  }

  void add_pages(std::span<const uint64_t> ids, Batch& batch) {
    numbering_.number(ids, batch.requests, batch.new_page_numbers);
  }

  // Passes a batch's ids to `take`, a few at a time.
  template <typename Take>
  void decode_batch(Take take, Columns& columns) {
    const uint64_t end = std::min(limit_, requests + Batch::kMostRequests);
    while (true) {
      const size_t wanted = std::min(kRequestsDecodedAtOnce, end - requests);
      if (wanted != 0 && taken_ == raw_.ids.size()) {
        raw_.ids.clear();
        raw_.columns.clear();
        taken_ = 0;
        decoder_->decode(raw_, wanted);
      }
      const size_t count = std::min(wanted, raw_.ids.size() - taken_);
      if (count == 0) {
        return;
      }
      take(std::span(raw_.ids).subspan(taken_, count));
      columns.append(raw_.columns, taken_, count);
      taken_ += count;
      requests += count;
    }
  }

  const uint64_t limit_;
  std::unique_ptr<Decoder> decoder_;
  RawRequests raw_;
  size_t taken_ = 0;
  PageNumbering numbering_;
};

template <typename Action>
auto TraceReader::naming_the_file(Action action) const {
  try {
    return action();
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
  state_ = naming_the_file([&] { return std::make_unique<State>(path_, options_); });
}

TraceReader::~TraceReader() = default;

bool TraceReader::can_rewind() const {
  std::error_code unknown;
  return path_ != "-" && std::filesystem::is_regular_file(path_, unknown);
}

void TraceReader::rewind(uint64_t limit) {
  options_.limit = limit;
  state_.reset();
  state_ = naming_the_file([&] { return std::make_unique<State>(path_, options_); });
}

bool TraceReader::read(Batch& batch) {
  return naming_the_file([&] { return state_->read(batch); });
}

void TraceReader::decode(RawRequests& raw) {
  naming_the_file([&] { state_->decode(raw); });
}

void TraceReader::number(const RawRequests& raw, Batch& batch) {
  naming_the_file([&] { state_->number(raw, batch); });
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
  if (state_->recording && !state_->recording->requests.empty()) {
    return std::move(*state_->recording);
  }
  Trace trace{.warnings = warnings()};
  for (Batch batch; read(batch);) {
    hold(batch, trace);
    trace.page_numbers.insert(trace.page_numbers.end(), batch.new_page_numbers.begin(),
                              batch.new_page_numbers.end());
  }
  return trace;
}

const std::string& TraceReader::format() const { return state_->findings.format; }
const std::string& TraceReader::description() const { return state_->findings.description; }
bool TraceReader::has_string_ids() const { return state_->findings.has_string_ids; }
const std::vector<std::string>& TraceReader::warnings() const { return state_->findings.warnings; }
uint64_t TraceReader::page_bytes() const {
  return state_->findings.page_bytes != 0 ? state_->findings.page_bytes : kPageBytes;
}
uint64_t TraceReader::requests() const { return state_->requests; }
uint64_t TraceReader::file_bytes() const { return state_->file_bytes; }
uint32_t TraceReader::pages() const { return state_->pages(); }

Trace read_trace(const std::string& path, const ReadOptions& options) {
  return TraceReader(path, options).read_all();
}

}  // namespace mpager::trace
