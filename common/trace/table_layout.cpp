#include "common/trace/table_layout.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <utility>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/trace/rows.hpp"
#include "common/trace/table_sample.hpp"

namespace mpager::trace {
namespace {

// Most rows decide, so that a damaged one is reported with its line.
template <typename Test>
bool mostly(const std::vector<std::string_view>& fields, Test test) {
  return 2 * static_cast<size_t>(std::ranges::count_if(fields, test)) > fields.size();
}

bool is_padded_with_zeros(std::string_view number) {
  return number.size() > 1 && number[0] == '0' && parse_number<uint64_t>(number);
}

bool is_lackey(std::string_view text) {
  const TableSample sample(text, kLackeyFields, {.header = "no"});
  const auto is_kind = [](std::string_view kind) {
    return kind == "I" || kind == "L" || kind == "S" || kind == "M";
  };
  const auto has_length = [](std::string_view field) { return field.find(',') != field.npos; };
  return text.substr(0, text.find('\n')).find("== Lackey") != std::string::npos ||
         (sample.width == 3 && mostly(sample.column(0), is_kind) &&
          mostly(sample.column(1), looks_like_address) &&
          mostly(TableSample(text, kBlanks, {.header = "no"}).column(1), has_length));
}

std::optional<char> given_separator(const std::string& format, const std::string& delimiter) {
  if (format == "lackey") {
    return kLackeyFields;
  }
  if (format == "text" || format == "list") {
    return kWholeLine;
  }
  if (delimiter.empty()) {
    return format == "tsv" ? std::optional('\t') : std::nullopt;
  }
  if (delimiter == "tab" || delimiter == "\\t" || delimiter == "space") {
    return delimiter == "space" ? kBlanks : '\t';
  }
  if (delimiter.size() > 1 || delimiter.find_first_of("\"\r\n") == 0) {
    throw InputError("--delimiter takes one character, 'tab' or 'space'");
  }
  return delimiter.front();
}

class LayoutFinder {
 public:
  LayoutFinder(std::string_view text, const ReadOptions& options, Findings& findings)
      : options_(options),
        findings_(findings),
        format_(findings.format),
        sample_(text, given_separator(format_, options.delimiter), options) {}

  TableLayout find() {
    layout_ = {.separator = sample_.separator,
               .preamble_lines = sample_.preamble_lines,
               .header = sample_.header,
               .least_fields = sample_.width,
               .most_fields = std::max(sample_.padded_width, sample_.header.size())};
    findings_.warnings = sample_.warnings;
    if (format_ == "auto") {
      format_ = detect_format();
    }
    if (sample_.rows.empty() && format_ != "lackey") {
      return layout_;
    }
    if (!sample_.header.empty() && sample_.header.size() < sample_.width) {
      reject(fmt::format("has {} fields, but the header names {}", sample_.width,
                         sample_.header.size()));
    }
    choose_columns();
    choose_paging();
    choose_syntax();
    describe();
    return layout_;
  }

 private:
  bool is_named(size_t position, const std::vector<std::string_view>& names) const {
    return std::ranges::count(sample_.columns_named(names), position) != 0;
  }

  std::vector<size_t> id_columns() const {
    std::vector<std::string_view> names = kIdNames;
    names.insert(names.end(), kBlockNames.begin(), kBlockNames.end());
    return sample_.columns_named(names);
  }

  std::string detect_format() const {
    const auto is_transfer = [](std::string_view kind) {
      return kind == "Read" || kind == "Write";
    };
    if (options_.id_column.empty() && id_columns().empty()) {
      if (sample_.width == 7 && mostly(sample_.column(3), is_transfer)) {
        return "msr";
      }
      if (is_arc()) {
        return "arc";
      }
      if (!sample_.columns_named(kOffsetNames).empty() &&
          !sample_.columns_named(kLengthNames).empty()) {
        return "blocks";
      }
      if (!sample_.columns_named(kAddressNames).empty() || has_accesses()) {
        return "addresses";
      }
    }
    return sample_.width == 1 ? "text" : sample_.separator == '\t' ? "tsv" : "csv";
  }

  // The third of its four numbers is 0, and the fourth counts the lines.
  bool is_arc() const {
    if (sample_.separator != kBlanks || sample_.width != 4 || !sample_.header.empty()) {
      return false;
    }
    uint64_t expected = 0;
    const auto counts_on = [&](std::string_view field) {
      const uint64_t number = parse_number<uint64_t>(field).value_or(UINT64_MAX);
      return std::exchange(expected, number + 1) == number;
    };
    return mostly(sample_.column(2), [](std::string_view field) { return field == "0"; }) &&
           mostly(sample_.column(3), counts_on);
  }

  // A column of loads and stores, and one of addresses that cannot be decimal ids.
  bool has_accesses() const {
    const auto is_access = [](std::string_view field) {
      return field.size() == 1 && std::string_view("lsrwimLSRWIM").find(field) != field.npos;
    };
    const auto is_hexadecimal = [](std::string_view field) {
      return looks_like_address(field) && !parse_number<uint64_t>(field);
    };
    const std::vector<size_t> addresses = address_columns();
    for (size_t position = 0; position < sample_.width && addresses.size() == 1; ++position) {
      if (mostly(sample_.column(position), is_access)) {
        return std::ranges::any_of(sample_.column(addresses.front()), is_hexadecimal);
      }
    }
    return false;
  }

  std::vector<size_t> address_columns() const {
    std::vector<size_t> positions;
    for (size_t position = 0; position < sample_.width; ++position) {
      if (mostly(sample_.column(position), looks_like_address)) {
        positions.push_back(position);
      }
    }
    return positions;
  }

  void expect_fields(size_t count, size_t id, size_t length) {
    layout_.least_fields = layout_.most_fields = count;
    layout_.id = id;
    layout_.length = length;
  }

  void choose_columns() {
    if (format_ == "lackey") {
      expect_fields(3, 1, 2);
    } else if (format_ == "arc") {
      expect_fields(4, 0, 1);
    } else if (format_ == "msr") {
      expect_fields(7, 4, 5);
    } else {
      layout_.id = options_.id_column.empty() ? guess_id_column()
                                              : *column(options_.id_column, "--id-column");
    }
    if (!options_.length_column.empty()) {
      layout_.length = column(options_.length_column, "--length-column");
    } else if (format_ == "blocks") {
      layout_.length =
          is_bare_pair() ? 1
                         : only(sample_.columns_named(kLengthNames), "lengths", "--length-column");
    }
    layout_.size = column(options_.size_column, "--size-column");
    layout_.cost = column(options_.cost_column, "--cost-column");
    layout_.process = column(options_.process_column, "--process-column");
    if (layout_.size && layout_.length) {
      throw InputError("its requests are split into pages of one size, so --size-column is unfit");
    }
    for (const auto& used :
         {{layout_.id}, layout_.size, layout_.cost, layout_.process, layout_.length}) {
      layout_.least_fields = std::max(layout_.least_fields, used.value_or(0) + 1);
    }
  }

  bool is_bare_pair() const { return sample_.width == 2 && sample_.header.empty(); }

  size_t guess_id_column() const {
    if (sample_.width == 1 || (format_ == "blocks" && is_bare_pair())) {
      return 0;
    }
    std::vector<size_t> found = sample_.columns_named(kOffsetNames);
    if (format_ != "blocks" || found.empty()) {
      found = id_columns();
    }
    if (format_ == "addresses" || (format_ == "blocks" && found.empty())) {
      found = sample_.header.empty() ? address_columns() : sample_.columns_named(kAddressNames);
    }
    return only(found, "ids", "--id-column");
  }

  size_t only(const std::vector<size_t>& candidates, const char* contents, const char* flag) const {
    if (candidates.size() != 1) {
      const bool may_be_no_table = format_ == "csv" || format_ == "tsv";
      reject(fmt::format(
          "has {} columns{}; say which holds the {} with {} NAME|NUMBER{}", sample_.width,
          header_names(), contents, flag,
          may_be_no_table
              ? ", or name a --format (text if each line is one id, list if every field is one)"
              : ""));
    }
    return candidates.front();
  }

  std::optional<size_t> column(const std::string& given, const char* flag) const {
    if (given.empty()) {
      return std::nullopt;
    }
    const std::optional<uint64_t> number = parse_number<uint64_t>(given);
    if (number && *number >= 1 && *number <= layout_.most_fields) {
      return *number - 1;
    }
    const std::vector<size_t> named = sample_.columns_named({given});
    if (number || named.size() != 1) {
      throw InputError(fmt::format("{} '{}' matches {} of its columns, 1 to {}{}", flag,
                                   excerpt(given), named.size() > 1 ? "several" : "none",
                                   layout_.most_fields, header_names()));
    }
    return named.front();
  }

  std::string header_names() const {
    constexpr size_t kLongest = 200;
    std::string names;
    for (const std::string& name : sample_.header) {
      if (names.size() < kLongest) {
        names += (names.empty() ? " (" : ", ") + excerpt(name);
      }
    }
    return names.empty() ? " without a header" : names + ")";
  }

  void choose_paging() {
    Paging& paging = layout_.paging;
    const bool is_arc = format_ == "arc";
    paging.position_bytes = options_.block_bytes != 0 ? options_.block_bytes
                            : is_arc                  ? kSectorBytes
                                                      : 1;
    if (options_.length_in_blocks && !layout_.length) {
      throw InputError("--length-in-blocks needs --length-column");
    }
    paging.length_bytes = is_arc || options_.length_in_blocks ? paging.position_bytes : 1;
    if (options_.page_bytes != 0) {
      paging.page_bytes = options_.page_bytes;
    } else if (layout_.length || format_ == "addresses" || options_.block_bytes != 0) {
      paging.page_bytes = is_arc ? paging.position_bytes : kPageBytes;
    }
    if (paging.page_bytes != 0 && options_.block_bytes == 0 && !is_arc &&
        (options_.length_in_blocks || is_named(layout_.id, kBlockNames))) {
      throw InputError("it counts in blocks; give their size, such as --block-size 512");
    }
  }

  void choose_syntax() {
    const bool are_addresses = layout_.paging.page_bytes != 0;
    if (options_.ids == "string" && are_addresses) {
      throw InputError("--ids string is unfit for positions that are turned into pages");
    }
    if (options_.ids == "auto" && format_ != "lackey") {
      const bool is_decimal = format_ == "arc" || format_ == "msr";
      layout_.syntax = is_decimal ? IdSyntax::kDecimal
                                  : infer_id_syntax(sample_.column(layout_.id), are_addresses);
      if (are_addresses && !is_decimal && layout_.syntax == IdSyntax::kDecimal &&
          std::ranges::any_of(sample_.column(layout_.id), is_padded_with_zeros)) {
        reject(
            "starts addresses that have no letters, but leading zeros; give --ids hex or --ids "
            "decimal");
      }
    } else {
      layout_.syntax = options_.ids == "string"    ? IdSyntax::kString
                       : options_.ids == "decimal" ? IdSyntax::kDecimal
                                                   : IdSyntax::kHexadecimal;
    }
    findings_.has_string_ids = layout_.syntax == IdSyntax::kString;
  }

  void describe() {
    findings_.description = layout_.syntax == IdSyntax::kString        ? "strings"
                            : layout_.syntax == IdSyntax::kHexadecimal ? "hexadecimal numbers"
                                                                       : "numbers";
    if (layout_.least_fields > 1) {
      findings_.description += fmt::format(" in column {}", layout_.id + 1);
    }
    if (layout_.id < sample_.header.size()) {
      findings_.description += fmt::format(" ('{}')", excerpt(sample_.header[layout_.id]));
    }
    findings_.page_bytes = layout_.paging.page_bytes;
    findings_.description += layout_.paging.describe();
  }

  [[noreturn]] void reject(const std::string& problem) const {
    throw InputError(fmt::format("line {} {}", sample_.rows.front().line_number, problem));
  }

  const ReadOptions& options_;
  Findings& findings_;
  std::string& format_;
  const TableSample sample_;
  TableLayout layout_;
};

}  // namespace

bool is_list(std::string_view sample) {
  constexpr size_t kLeastItems = 3;
  while (sample.starts_with('#')) {
    sample.remove_prefix(std::min(sample.find('\n'), sample.size() - 1) + 1);
  }
  sample = sample.substr(0, sample.find_last_not_of(" \t\r\n") + 1);
  size_t items = 0;
  size_t length = 0;
  bool has_letter = false;
  for (const unsigned char letter : sample) {
    const bool divides = std::string_view(" \t,;[]").find(letter) != std::string::npos;
    length = divides ? 0 : length + 1;
    has_letter = !divides && (has_letter || std::isdigit(letter) == 0);
    items += length == 1 ? 1 : 0;
    if (!divides && (std::isalnum(letter) == 0 || (has_letter && length > 1))) {
      return false;
    }
  }
  return items >= kLeastItems;
}

TableLayout find_layout(std::string_view sample, const ReadOptions& options, Findings& findings) {
  if (sample.size() >= kSampleBytes) {
    sample = sample.substr(0, sample.find_last_of("\r\n", kSampleBytes));
  }
  if (findings.format == "auto" && options.id_column.empty() && is_lackey(sample)) {
    findings.format = "lackey";
  }
  return LayoutFinder(sample, options, findings).find();
}

}  // namespace mpager::trace
