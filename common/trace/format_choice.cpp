#include "common/trace/format_choice.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/input/utf16.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::trace {
namespace {

constexpr const char* kFormats =
    "auto|text|list|csv|tsv|addresses|blocks|alibaba|arc|fiu|msr|pinatrace|spc|systor|tencent|"
    "twitter|blkparse|drmemtrace|lackey|lcs|oracleGeneral|vscsi|u32le|u32be|u64le|u64be|recording";

bool is_text(std::string_view sample) {
  constexpr size_t kBytesProbed = 4096;
  sample = sample.substr(0, kBytesProbed);
  // A stray byte is better reported with its line.
  const size_t odd = std::ranges::count_if(sample, [](char letter) {
    return has_control_characters({&letter, 1});
  });
  return 32 * odd <= sample.size();
}

void refuse_containers(std::string_view start) {
  constexpr size_t kTarMagicAt = 257;
  const std::array<std::pair<bool, const char*>, 9> kinds{{
      {start.starts_with("BZh") && start.size() > 10 && start.substr(4).starts_with("1AY&SY"),
       "compressed with bzip2; pipe it through bzcat"},
      {start.starts_with("\x04\x22\x4d\x18"), "compressed with lz4; pipe it through lz4cat"},
      {start.starts_with("PK\3\4"), "a zip archive or a workbook; unpack it, or save it as CSV"},
      {start.starts_with("\xd0\xcf\x11\xe0"), "a workbook; save it as CSV"},
      {start.starts_with("\x93NUMPY"), "a NumPy array; write it with tofile or savetxt"},
      {start.starts_with("PAR1") && !is_text(start), "a Parquet file; save it as CSV"},
      {start.starts_with("\x07tae"), "the raw output of blktrace; pipe it through blkparse"},
      {start.starts_with("PERFILE2"), "a perf.data file; print its addresses with perf script"},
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

std::string detect_format(std::string_view start, const std::string& path) {
  const std::string named = format_by_name(path);
  if (!is_text(start)) {
    std::string binary = is_binary_format(named) ? named : detect_binary_format(start);
    if (!binary.empty()) {
      return binary;
    }
    if (!has_utf16_mark(start)) {
      throw InputError(
          "it is not text, and of no binary format that mpager knows; if it holds nothing but ids, "
          "with no header, times or sizes, give --format u32le|u32be|u64le|u64be");
    }
  }
  return named == "arc" ? named : "auto";
}

bool is_plain_text(std::string_view start) {
  start = start.substr(0, 4096);
  const auto is_ascii = [](unsigned char letter) { return letter < 0x80; };
  return start.find('\n') != std::string::npos && !has_control_characters(start) &&
         std::ranges::all_of(start, is_ascii);
}

}  // namespace

std::string known_format(const std::string& typed) {
  for (const std::string& name : split(kFormats, '|')) {
    if (::strcasecmp(name.c_str(), typed.c_str()) == 0) {
      return name;
    }
  }
  return "";
}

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

std::string choose_format(const std::string& given, std::string_view start,
                          const std::string& path) {
  refuse_containers(start);
  if (detect_binary_format(start) == "lcs") {
    if (given != "auto" && given != "lcs") {
      throw InputError(fmt::format("it is lcs, not {}; leave out --format", given));
    }
    return "lcs";
  }
  std::string format = given == "auto" ? detect_format(start, path) : given;
  if (is_binary_format(format) && is_plain_text(start)) {
    throw InputError(fmt::format("it is text, not {}; leave out --format", format));
  }
  return format;
}

}  // namespace mpager::trace
