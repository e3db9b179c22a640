// Reads the rows of any table, once its layout is known.
#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <span>

#include "common/base/text.hpp"
#include "common/trace/lines/line_decoder.hpp"
#include "common/trace/lines/string_numbering.hpp"
#include "common/trace/tables/lists.hpp"
#include "common/trace/tables/table_layout.hpp"

namespace mpager::trace {
namespace {

std::string diagnose_id(std::string_view text, const TableLayout& layout) {
  const bool is_decimal = layout.syntax == IdSyntax::kDecimal;
  const bool is_digits = text.find_first_not_of("0123456789") == std::string::npos;
  std::string problem = !is_decimal ? "is not a hexadecimal id"
                        : is_digits ? "is above the largest id, 2^64 - 1"
                                    : "is not a decimal id";
  if (is_decimal && !is_digits && parse_hexadecimal(text)) {
    problem += "; give --ids hex if it is meant so";
  }
  return problem +
         (layout.paging.page_bytes == 0 ? "; if ids are any text, give --ids string" : "");
}

bool is_total(std::string_view label) {
  return label == "Total" || label == "TOTAL" || label == "Total:" || label == "Grand Total" ||
         label == "Sum";
}

class TableDecoder : public LineDecoder {
 public:
  TableDecoder(ByteReader input, TableLayout layout, std::string_view format,
               const ReadOptions& options)
      : LineDecoder(std::move(input), layout.separator, format == "list" ? "item" : "line"),
        layout_(std::move(layout)),
        any_text_is_an_id_(options.ids == "string"),
        is_plain_(layout_.separator == kWholeLine && layout_.syntax == IdSyntax::kDecimal &&
                  layout_.paging.page_bytes == 0 && !layout_.size && !layout_.cost &&
                  !layout_.process && !layout_.repeats && layout_.assumptions.empty()) {}

 private:
  void read_row(RawRequests& requests, size_t wanted) override {
    if (holds_request()) {
      read_request(requests);
    }
    if (is_plain_ && has_started_ && requests.ids.size() < wanted) {
      rows_.take_plain_numbers(requests.ids, wanted - requests.ids.size());
    }
  }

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
    return layout_.id < layout_.header.size() &&
           parse_id(layout_.header[layout_.id], layout_.syntax).has_value();
  }

  // Among strings, "#tag" may be an id.
  bool is_id_with_hash() const {
    const std::string_view first = rows_.fields().front();
    if (layout_.syntax != IdSyntax::kString || layout_.id != 0 || !has_started_ ||
        first.size() < 2 || first[1] == ' ' || std::ranges::equal(rows_.fields(), layout_.header)) {
      return false;
    }
    if (!any_text_is_an_id_) {
      reject_text(first,
                  "may be an id or a comment; give --ids string, or put a space after the #");
    }
    return true;
  }

  void read_request(RawRequests& requests) {
    const Rows::Fields& fields = rows_.fields();
    has_started_ = true;
    if (fields.size() < layout_.least_fields || filled_width(fields) > layout_.most_fields) {
      reject_text(rows_.line(), fmt::format("has {} field{}, not {}", fields.size(),
                                            fields.size() == 1 ? "" : "s", layout_.least_fields));
    }
    if ((layout_.id != 0 || layout_.syntax != IdSyntax::kString) && is_total(fields.front())) {
      reject_text(rows_.line(), "is a row of totals, not a request; remove it");
    }
    const size_t first = requests.ids.size();
    const uint64_t id = read_id(fields[layout_.id]);
    for (const TableLayout::Assumption& assumption : layout_.assumptions) {
      if (assumption.column < fields.size() && !assumption.holds(fields[assumption.column])) {
        throw InputError(assumption.question);
      }
    }
    layout_.paging.add_pages(
        id, layout_.length ? std::optional(read_count(*layout_.length, "length")) : std::nullopt,
        requests.ids);
    if (!layout_.volumes.empty()) {
      volumes_.keep_apart(read_volume(), std::span(requests.ids).subspan(first));
    }
    if (layout_.repeats) {
      repeat(requests.ids, first, read_count(*layout_.repeats, "count"));
    }
    Columns& columns = requests.columns;
    if (layout_.size) {
      columns.sizes.resize(requests.ids.size(),
                           std::max<uint64_t>(1, read_count(*layout_.size, "size")));
    }
    if (layout_.cost) {
      const std::optional<double> cost = parse_cost(filled(*layout_.cost, "cost"));
      if (!cost) {
        reject_text(fields[*layout_.cost],
                    "is not a cost, which is a number such as 2.5, from 0 up");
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
      reject_text(rows_.line(), fmt::format("has no {} in column {}", meaning, column + 1));
    }
    return rows_.fields()[column];
  }

  uint64_t read_id(std::string_view text) {
    filled(layout_.id, "id");
    if (layout_.syntax == IdSyntax::kString) {
      if (has_control_characters(text) || (!any_text_is_an_id_ && is_no_name(text))) {
        reject_text(text, "is unlike an id; if ids are any text, give --ids string");
      }
      return strings_.number_of(text);
    }
    const std::optional<uint64_t> id = parse_id(text, layout_.syntax);
    if (!id) {
      reject_text(text, diagnose_id(text, layout_));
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
      reject_text(rows_.fields()[column],
                  fmt::format("is not a {}, which is a whole number up to 2^40", meaning));
    }
    return *count;
  }

  // Each part has its length in front, so that no two lists of parts make the same name.
  const std::string& read_volume() {
    volume_.clear();
    for (const TableLayout::Volume& volume : layout_.volumes) {
      const std::string_view text = rows_.fields()[volume.column];
      const std::optional<uint64_t> number =
          any_text_is_an_id_ ? std::nullopt : parse_whole_number(text);
      if (text.empty() || has_control_characters(text) || starts_with_spreadsheet_error(text) ||
          (!number && volume.is_number)) {
        reject_text(text, fmt::format("is unlike the other volumes in column {0}; if that is no "
                                      "part of the key, give --ignore-column {0}",
                                      volume.column + 1));
      }
      const fmt::format_int digits(number.value_or(0));
      const std::string_view part = number ? digits.c_str() : text;
      volume_.append(fmt::format_int(part.size()).c_str()).append(":");
      for (const unsigned char letter : part) {
        volume_ += static_cast<char>(volume.ignores_case ? std::tolower(letter) : letter);
      }
    }
    return volume_;
  }

  static void repeat(std::vector<uint64_t>& ids, size_t first, uint64_t times) {
    const size_t pages = ids.size() - first;
    if (pages * times > kMostRequestsOfARow) {
      throw InputError("the row stands for more than 2^20 requests, which is mpager's limit");
    }
    ids.resize(first + pages * times);
    for (size_t at = first + pages; at < ids.size(); ++at) {
      ids[at] = ids[at - pages];
    }
  }

  const TableLayout layout_;
  const bool any_text_is_an_id_;
  const bool is_plain_;
  bool has_started_ = false;
  StringNumbering strings_;
  StringNumbering processes_;
  Volumes volumes_;
  std::string volume_;
};

}  // namespace

std::unique_ptr<Decoder> open_table(ByteReader input, const ReadOptions& options,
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
  return std::make_unique<TableDecoder>(std::move(input), std::move(layout), findings.format,
                                        options);
}

}  // namespace mpager::trace
