// The default output of blkparse. Events come first, and then a summary in prose:
//
//   device cpu sequence time        pid  action kind sector + count [command]
//   8,16   0   1        0.000025000 4100 Q      R    2048   + 16    [demo]
#include <algorithm>

#include "common/base/text.hpp"
#include "common/trace/decoder.hpp"
#include "common/trace/logs/log_format.hpp"

namespace mpager::trace {
namespace {

enum EventWord : uint8_t {
  kDevice,
  kCpu,
  kSequence,
  kTime,
  kPid,
  kAction,
  kKind,
  kSector,
  kPlus,
  kCount
};

bool is_made_of_digits_and(std::string_view word, char mark) {
  return std::ranges::all_of(
      word, [&](char letter) { return letter == mark || (letter >= '0' && letter <= '9'); });
}

bool is_event(LogFormat::Words words) {
  return words.size() > kKind && is_made_of_digits_and(words[kDevice], ',') &&
         std::ranges::count(words[kDevice], ',') == 1 && parse_number<uint32_t>(words[kCpu]) &&
         parse_number<uint64_t>(words[kSequence]) && is_made_of_digits_and(words[kTime], '.') &&
         words[kAction].size() <= 2 && words[kAction].find_first_of("ABCDFGIMPQRSTUXm") == 0;
}

// Every request is queued once, as the program made it. Later events repeat it, or merge it.
bool read_event(LogFormat::Words words, std::optional<Access>& access) {
  if (!is_event(words)) {
    return !is_made_of_digits_and(words[kDevice], ',') && std::ranges::count(words, "Q") == 0;
  }
  if (words[kAction] != "Q") {
    return true;
  }
  if (words.size() <= kCount || words[kPlus] != "+") {
    return words.back().ends_with(']');  // a flush, or a command to the device
  }
  const auto sector = parse_number<uint64_t>(words[kSector]);
  const auto count = parse_number<uint64_t>(words[kCount]);
  // A discard, for one, moves no data.
  if (sector && count && words[kKind].find_first_of("RW") != std::string_view::npos) {
    access = {*sector, *count, words[kDevice]};
  }
  return sector && count;
}

}  // namespace

constinit const LogFormat kBlkparse{"blkparse", "queued (Q) reads and writes", kSectorBytes,
                                    is_event, read_event};

}  // namespace mpager::trace
