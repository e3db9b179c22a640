// Reads the lines of any text trace, once its layout is known.
#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <span>
#include <unordered_map>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/trace/rows.hpp"
#include "common/trace/table_layout.hpp"
#include "common/trace/text_filters.hpp"

namespace mpager::trace {
namespace {

constexpr uint64_t kLongestStretchWithoutRequest = 16 * kMiB;
constexpr uint64_t kLargestSize = uint64_t{1} << 40;
constexpr unsigned kVolumeShift = 48;

// Numbers distinct strings in order of first appearance.
class Names {
 public:
  uint32_t number_of(std::string_view name) {
    const auto found = numbers_.find(name);
    return (found != numbers_.end() ? found : numbers_.emplace(name, numbers_.size()).first)
        ->second;
  }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  std::unordered_map<std::string, uint32_t, Hash, std::equal_to<>> numbers_;
};

[[noreturn]] void reject(std::string_view text, std::string_view problem) {
  throw InputError(fmt::format(
      "'{}' {}", excerpt(text),
      has_control_characters(text) ? "is not text; name a binary format with --format" : problem));
}

const char* diagnose_id(std::string_view text, IdSyntax syntax) {
  if (syntax == IdSyntax::kHexadecimal) {
    return "is not a hexadecimal id; if ids are any text, give --ids string";
  }
  if (text.find_first_not_of("0123456789") == std::string::npos) {
    return "is above the largest id, 2^64 - 1; if ids are any text, give --ids string";
  }
  return parse_hexadecimal(text)
             ? "is not a decimal id; give --ids hex or --ids string if it is meant"
             : "is not a decimal id; if ids are any text, give --ids string";
}

bool is_total(std::string_view label) {
  return label == "Total" || label == "TOTAL" || label == "Total:" || label == "Grand Total" ||
         label == "Sum";
}

bool is_host_name(std::string_view name) {
  const auto is_allowed = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  };
  return !name.empty() && !name.ends_with('.') && std::ranges::all_of(name, is_allowed);
}

class TextDecoder : public Decoder {
 public:
  TextDecoder(ByteReader input, TableLayout layout, std::string format, const ReadOptions& options)
      : rows_(std::move(input), layout.separator),
        layout_(std::move(layout)),
        format_(std::move(format)),
        any_text_is_an_id_(options.ids == "string"),
        has_volumes_(format_ == "msr"),
        is_plain_(layout_.separator == kWholeLine && layout_.syntax == IdSyntax::kDecimal &&
                  layout_.paging.page_bytes == 0 && !layout_.size && !layout_.cost &&
                  !layout_.process) {}

  void decode(RawRequests& requests, size_t wanted) override {
    try {
      uint64_t last_request_at = rows_.offset();
      while (requests.ids.size() < wanted && rows_.next()) {
        const size_t before = requests.ids.size();
        if (holds_request()) {
          read_row(requests);
        }
        if (is_plain_ && has_started_ && requests.ids.size() < wanted) {
          rows_.take_plain_numbers(requests.ids, wanted - requests.ids.size());
        }
        if (requests.ids.size() > before) {
          last_request_at = rows_.offset();
        } else if (rows_.offset() - last_request_at > kLongestStretchWithoutRequest) {
          throw InputError(fmt::format("more than {} holds no request, which is mpager's limit",
                                       format_size(kLongestStretchWithoutRequest)));
        }
      }
    } catch (const InputError& error) {
      throw InputError(fmt::format("{} {}: {}", format_ == "list" ? "item" : "line",
                                   std::max<uint64_t>(rows_.line_number(), 1), error.what()));
    }
  }

 private:
  bool holds_request() const {
    if (rows_.line_number() <= layout_.preamble_lines) {
      return false;
    }
    if (rows_.is_comment()) {
      return is_id_with_hash();
    }
    // Files that were joined with cat repeat their header.
    return !std::ranges::equal(rows_.fields(), layout_.header) || could_header_be_a_request();
  }

  // Such as a lone string, or the "0" that pandas writes above a column without a name.
  bool could_header_be_a_request() const {
    if (layout_.syntax == IdSyntax::kString) {
      return layout_.header.size() == 1;
    }
    return layout_.id < layout_.header.size() && parse_id(layout_.header[layout_.id]).has_value();
  }

  std::optional<uint64_t> parse_id(std::string_view text) const {
    return layout_.syntax == IdSyntax::kDecimal ? parse_whole_number(text)
                                                : parse_hexadecimal(text);
  }

  // Among strings, "#tag" may be an id.
  bool is_id_with_hash() const {
    const std::string_view first = rows_.fields().front();
    if (layout_.syntax != IdSyntax::kString || layout_.id != 0 || !has_started_ ||
        first.size() < 2 || first[1] == ' ' || std::ranges::equal(rows_.fields(), layout_.header)) {
      return false;
    }
    if (!any_text_is_an_id_) {
      reject(first, "may be an id or a comment; give --ids string, or put a space after the #");
    }
    return true;
  }

  void read_row(RawRequests& requests) {
    const Rows::Fields& fields = rows_.fields();
    has_started_ = true;
    if (fields.size() < layout_.least_fields || filled_width(fields) > layout_.most_fields) {
      reject(rows_.line(), fmt::format("has {} field{}, not {}", fields.size(),
                                       fields.size() == 1 ? "" : "s", layout_.least_fields));
    }
    if (layout_.id != 0 && is_total(fields.front())) {
      reject(rows_.line(), "is a row of totals, not a request; remove it");
    }
    const size_t first = requests.ids.size();
    const uint64_t id = read_id(fields[layout_.id]);
    layout_.paging.add_pages(
        id, layout_.length ? std::optional(read_count(*layout_.length, "length")) : std::nullopt,
        requests.ids);
    if (has_volumes_) {
      keep_volumes_apart(std::span(requests.ids).subspan(first));
    }
    Columns& columns = requests.columns;
    if (layout_.size) {
      columns.sizes.push_back(std::max<uint64_t>(1, read_count(*layout_.size, "size")));
    }
    if (layout_.cost) {
      const std::optional<double> cost = parse_cost(filled(*layout_.cost, "cost"));
      if (!cost) {
        reject(fields[*layout_.cost], "is not a cost, which is a number such as 2.5, from 0 up");
      }
      columns.costs.resize(requests.ids.size(), *cost);
    }
    if (layout_.process) {
      columns.processes.resize(requests.ids.size(),
                               processes_.number_of(filled(*layout_.process, "process")));
    }
  }

  std::string_view filled(size_t column, const char* meaning) const {
    if (rows_.fields()[column].empty()) {
      reject(rows_.line(), fmt::format("has no {} in column {}", meaning, column + 1));
    }
    return rows_.fields()[column];
  }

  uint64_t read_id(std::string_view text) {
    filled(layout_.id, "id");
    if (layout_.syntax == IdSyntax::kString) {
      if (has_control_characters(text) || (!any_text_is_an_id_ && is_no_name(text))) {
        reject(text, "is unlike an id; if ids are any text, give --ids string");
      }
      return strings_.number_of(text);
    }
    const std::optional<uint64_t> id = parse_id(text);
    if (!id) {
      reject(text, diagnose_id(text, layout_.syntax));
    }
    return *id;
  }

  // JSON, markup, a spreadsheet's error, or a row of a table among single ids.
  bool is_no_name(std::string_view text) const {
    return std::string_view("{[<#").find(text.front()) != std::string::npos ||
           (layout_.separator == kWholeLine && text.find('\t') != std::string::npos);
  }

  uint64_t read_count(size_t column, const char* meaning) const {
    const std::optional<uint64_t> count = parse_whole_number(filled(column, meaning));
    if (!count || *count > kLargestSize) {
      reject(rows_.fields()[column],
             fmt::format("is not a {}, which is a whole number up to 2^40", meaning));
    }
    return *count;
  }

  // The same offset on another host or disk is another page.
  void keep_volumes_apart(std::span<uint64_t> pages) {
    const Rows::Fields& fields = rows_.fields();
    if (!is_host_name(fields[1]) || !parse_number<uint64_t>(fields[2])) {
      reject(rows_.line(), "does not have a host's name and a disk's number in columns 2 and 3");
    }
    std::string name = fmt::format("{},{}", fields[1], fields[2]);
    std::ranges::transform(name, name.begin(),
                           [](unsigned char each) { return std::tolower(each); });
    const uint64_t volume = strings_.number_of(name);
    for (uint64_t& page : pages) {
      if (page >> kVolumeShift != 0 || volume >> (64 - kVolumeShift) != 0) {
        reject(rows_.line(), "is beyond mpager's limits of 2^16 volumes and 2^48 pages in each");
      }
      page |= volume << kVolumeShift;
    }
  }

  Rows rows_;
  const TableLayout layout_;
  const std::string format_;
  const bool any_text_is_an_id_;
  const bool has_volumes_;
  const bool is_plain_;
  bool has_started_ = false;
  Names strings_;
  Names processes_;
};

}  // namespace

bool is_text(std::string_view sample) {
  constexpr size_t kBytesProbed = 4096;
  sample = sample.substr(0, kBytesProbed);
  // A stray byte is better reported with its line.
  const size_t odd = std::ranges::count_if(sample, [](char letter) {
    return has_control_characters({&letter, 1});
  });
  return 32 * odd <= sample.size();
}

std::unique_ptr<Decoder> open_text(ByteReader input, const ReadOptions& options,
                                   Findings& findings) {
  const bool may_be_list = findings.format == "auto" || findings.format == "text" ||
                           findings.format == "csv" || findings.format == "tsv";
  if (may_be_list && options.id_column.empty() && options.length_column.empty() &&
      options.ids != "string" && is_list(input.peek(kSampleBytes))) {
    findings.format = "list";
  }
  if (findings.format == "list") {
    input = one_item_a_line(std::move(input));
  }
  TableLayout layout = find_layout(input.peek(kSampleBytes), options, findings);
  return std::make_unique<TextDecoder>(std::move(input), std::move(layout), findings.format,
                                       options);
}

}  // namespace mpager::trace
