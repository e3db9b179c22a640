// The output of valgrind --tool=lackey --trace-mem=yes:
//
//   I  00401000,3
//    S 1fff000588,8
//   ==4100== Counted 0 calls to main()
#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/trace/logs/log_format.hpp"

namespace mpager::trace {
namespace {

std::optional<Access> parse_access(LogFormat::Words words) {
  if (words.size() != 2 || words[0].size() != 1 || words[0].find_first_of("ILSM") != 0) {
    return std::nullopt;
  }
  const size_t comma = words[1].find(',');
  const auto address = parse_hexadecimal(words[1].substr(0, comma));
  const auto bytes = parse_number<uint64_t>(words[1].substr(comma + 1));
  return comma != std::string_view::npos && address && bytes
             ? std::optional(Access{*address, *bytes})
             : std::nullopt;
}

bool is_lackey_line(LogFormat::Words words) {
  return (parse_access(words) && looks_like_address(words[1].substr(0, words[1].find(',')))) ||
         (words.size() > 1 && words[0].starts_with("==") && words[1] == "Lackey,");
}

bool read_lackey_line(LogFormat::Words words, std::optional<Access>& access) {
  access = parse_access(words);
  return access || words[0].starts_with("==") || words[0].starts_with("--") || words[0] == "SB";
}

}  // namespace

constinit const LogFormat kLackey{"lackey", "fetches, loads and stores", 1, is_lackey_line,
                                  read_lackey_line};

}  // namespace mpager::trace
