#include "common/trace/trace_reader.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "common/base/prefault.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/trace/decoder.hpp"
#include "common/trace/field_text.hpp"
#include "common/trace/page_numbering.hpp"
#include "common/trace/text_filters.hpp"

namespace mpager::trace {
namespace {

constexpr const char* kFormats =
    "auto|text|list|csv|tsv|addresses|lackey|blocks|arc|msr|oracleGeneral|vscsi|u32le|u32be|u64le|"
    "u64be|recording";

// Few enough that their ids stay in the nearest cache until they are numbered.
constexpr size_t kRequestsDecodedAtOnce = 4096;

std::string known_format(const std::string& typed) {
  const std::vector<std::string> names = split(kFormats, '|');
  for (const std::string& name : names) {
    if (::strcasecmp(name.c_str(), typed.c_str()) == 0) {
      return name;
    }
  }
  return "";
}

void refuse_containers(std::string_view start) {
  constexpr size_t kTarMagicAt = 257;
  const std::array<std::pair<bool, const char*>, 6> kinds{{
      {start.starts_with("BZh") && start.size() > 10 && start.substr(4).starts_with("1AY&SY"),
       "compressed with bzip2; pipe it through bzcat"},
      {start.starts_with("\x04\x22\x4d\x18"), "compressed with lz4; pipe it through lz4cat"},
      {start.starts_with("PK\3\4"), "a zip archive or a workbook; unpack it, or save it as CSV"},
      {start.starts_with("\xd0\xcf\x11\xe0"), "a workbook; save it as CSV"},
      {start.starts_with("\x93NUMPY"), "a NumPy array; write it with tofile or savetxt"},
      {start.size() > kTarMagicAt && start.substr(kTarMagicAt).starts_with("ustar") &&
           !is_text(start),
       "a tar archive; unpack it"},
  }};
  for (const auto& [matches, advice] : kinds) {
    if (matches) {
      throw InputError(fmt::format("it is {}", advice));
    }
  }
}

// An id of 0xfeff starts like UTF-16 too, but what follows it is no text.
bool is_utf16(std::string_view start) {
  const bool is_little = start.starts_with("\xff\xfe");
  std::string narrow;
  for (size_t at = is_little ? 2 : 3; at < std::min<size_t>(start.size(), 512); at += 2) {
    narrow += start[at];
  }
  return (is_little || start.starts_with("\xfe\xff")) && is_text(narrow);
}

// Leaves "auto" for text, whose formats are told apart later.
std::string detect_format(std::string_view start, const std::string& path) {
  if (start.starts_with(kRecordingMagic)) {
    return "recording";
  }
  const std::string named = format_by_name(path);
  if (is_utf16(start) || is_text(start)) {
    return named == "arc" ? named : "auto";
  }
  const std::string detected = is_binary_format(named) ? named : detect_binary_format(start);
  if (detected.empty()) {
    throw InputError(
        "it is not text, and of no binary format that can be recognised; name one with --format "
        "u32le|u32be|u64le|u64be|oracleGeneral|vscsi");
  }
  return detected;
}

bool is_plain_text(std::string_view start) {
  start = start.substr(0, 4096);
  const auto is_ascii = [](unsigned char letter) { return letter < 0x80; };
  return start.find('\n') != std::string::npos && !has_control_characters(start) &&
         std::ranges::all_of(start, is_ascii);
}

void clear(Batch& batch) {
  batch.requests.clear();
  batch.columns.clear();
  batch.new_page_numbers.clear();
}

}  // namespace

class TraceReader::State {
 public:
  State(const std::string& path, const ReadOptions& options) : limit_(options.limit) {
    ByteReader input = open_input(path, options.max_bytes);
    // A recording may be cut off, so nothing may look further into one.
    const bool is_recording = input.peek(kRecordingMagic.size()).starts_with(kRecordingMagic);
    findings.format = known_format(options.format);
    if (is_recording || findings.format == "recording") {
      open_recording(input, options);
      return;
    }
    const std::string_view start = input.peek(kSampleBytes);
    refuse_containers(start);
    if (findings.format == "auto") {
      findings.format = detect_format(start, path);
    }
    if (!is_binary_format(findings.format)) {
      decoder_ = open_text(as_utf8(std::move(input)), options, findings);
    } else if (is_plain_text(start)) {
      throw InputError(fmt::format("it is text, not {}; leave out --format", findings.format));
    } else {
      decoder_ = open_binary(std::move(input), options, findings);
    }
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

 private:
  void open_recording(ByteReader& input, const ReadOptions& options) {
    if (findings.format != "auto" && findings.format != "recording") {
      throw InputError(fmt::format("it is a recording, not {}", findings.format));
    }
    if (options.page_bytes != 0 || options.block_bytes != 0 || options.has_columns() ||
        !options.id_column.empty() || !options.length_column.empty()) {
      throw InputError("a recording has no columns, and its page size is fixed");
    }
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
      throw InputError("it holds no requests");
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

TraceReader::TraceReader(std::string path, const ReadOptions& options) : path_(std::move(path)) {
  if (known_format(options.format).empty()) {
    throw InputError(fmt::format("there is no trace format '{}'; use one of {}",
                                 excerpt(options.format), kFormats));
  }
  state_ = naming_the_file([&] { return std::make_unique<State>(path_, options); });
}

TraceReader::~TraceReader() = default;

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
uint32_t TraceReader::pages() const { return state_->pages(); }

std::string format_names() { return kFormats; }

std::string format_by_name(const std::string& path) {
  const std::vector<std::string> parts =
      split(std::filesystem::path(path).filename().string(), '.');
  for (size_t at = parts.size(); at-- > 1;) {
    std::string format = parts[at] == "lis"   ? "arc"
                         : parts[at] == "txt" ? "text"
                         : parts[at] == "arc" ? ""  // more likely the policy
                                              : known_format(parts[at]);
    if (!format.empty()) {
      return format;
    }
  }
  return "auto";
}

Trace read_trace(const std::string& path, const ReadOptions& options) {
  return TraceReader(path, options).read_all();
}

}  // namespace mpager::trace
