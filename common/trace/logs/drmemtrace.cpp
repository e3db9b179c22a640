// The output of the view tool of DynamoRIO's drmemtrace. The counters and the thread in front of a
// record differ between releases, and the oldest show a fetch as its address alone:
//
//   4  1: W0.T4100 read 8 byte(s) @ 0x00007f3a10001000 by PC 0x0000000000401100
//   T4100 0x0000000000401103  48 89 01  mov %rax, (%rcx)
#include <algorithm>

#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/trace/logs/log_format.hpp"

namespace mpager::trace {
namespace {

enum RecordWord : uint8_t { kOperation, kSize, kBytes, kAt, kAddress };

LogFormat::Words record_of(LogFormat::Words words) {
  const auto is_in_front = [](std::string_view word) {
    return word.find_first_not_of("0123456789:.-TW") == std::string_view::npos;
  };
  return {std::ranges::find_if_not(words, is_in_front), words.end()};
}

bool has_address(LogFormat::Words record) {
  return record.size() > kAddress && record[kBytes] == "byte(s)" && record[kAt] == "@";
}

bool is_record(LogFormat::Words words) {
  const LogFormat::Words record = record_of(words);
  return has_address(record) || (!record.empty() && record[kOperation] == "<marker:");
}

bool read_record(LogFormat::Words words, std::optional<Access>& access) {
  const LogFormat::Words record = record_of(words);
  if (record.empty()) {
    return true;
  }
  const std::string_view kind = record[kOperation];
  const bool is_old_fetch = kind.starts_with("0x");
  if (!is_old_fetch && kind != "ifetch" && kind != "read" && kind != "write") {
    // Prefetches and flushes bring no page in.
    return kind.starts_with("pref") || kind.ends_with("flush") ||
           std::ranges::none_of(
               record, [](std::string_view word) { return word.find("byte(s)") != word.npos; });
  }
  if (!is_old_fetch && !has_address(record)) {
    return false;
  }
  const auto address = parse_hexadecimal(record[is_old_fetch ? kOperation : kAddress]);
  const auto bytes = is_old_fetch ? 1 : parse_number<uint64_t>(record[kSize]);
  if (address && bytes) {
    // Each workload has memory of its own.
    const std::string_view thread = record.size() < words.size() ? *(record.begin() - 1) : "";
    access = {*address, *bytes, thread.starts_with('W') ? thread.substr(0, thread.find('.')) : ""};
  }
  return address && bytes;
}

}  // namespace

constinit const LogFormat kDrmemtrace{"drmemtrace", "fetches, reads and writes", 1, is_record,
                                      read_record};

}  // namespace mpager::trace
