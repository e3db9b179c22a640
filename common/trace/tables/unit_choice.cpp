#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/trace/tables/table_choices.hpp"

namespace mpager::trace {
namespace {

using enum Meaning;
using Numbers = std::vector<uint64_t>;

// Fewer rows than this show no pattern, and are taken for bytes.
constexpr size_t kLeastEvidence = 3;

bool is_whole_sectors(uint64_t bytes) { return bytes % kSectorBytes == 0; }

// Sectors mostly come in eights, and bytes in whole sectors.
bool may_count_blocks(uint64_t length) {
  return length < kSectorBytes || (length % 8 == 0 && !is_whole_sectors(length));
}

bool is_padded_with_zeros(std::string_view number) {
  return number.size() > 1 && number[0] == '0' && parse_number<uint64_t>(number);
}

// Hashes and page numbers are not aligned, and block numbers are neither hexadecimal nor as high as
// a 64-bit heap. Addresses that are not aligned crowd into pages. So do page numbers, but those of
// a 64-bit process are below the start of its code, or have 33 to 36 bits.
bool look_like_addresses(Numbers ids, bool are_hexadecimal) {
  constexpr uint64_t kLowestCode = 0x400000;
  constexpr uint64_t kLowestHeap = uint64_t{0x55} << 40;
  constexpr uint64_t kHighestStack = uint64_t{1} << 47;
  std::ranges::sort(ids);
  const auto shares_a_page = [&](uint64_t id) {
    const uint64_t start = id - id % kPageBytes;
    return *std::ranges::lower_bound(ids, start) !=
           *(std::ranges::upper_bound(ids, start + (kPageBytes - 1)) - 1);
  };
  return mostly(ids, [&](uint64_t id) {
    const bool is_aligned = id % 4 == 0 && id >= kPageBytes;
    const bool is_high = id >= kLowestHeap && id < kHighestStack;
    const bool may_be_page_number = id < kLowestCode || (id >> 32 != 0 && id >> 36 == 0);
    return are_hexadecimal ? is_aligned || is_high || (!may_be_page_number && shares_a_page(id))
                           : is_aligned && is_high;
  });
}

class UnitChoice {
 public:
  UnitChoice(const Table& table, TableLayout& layout)
      : table_(table),
        sample_(table.sample),
        options_(table.options),
        layout_(layout),
        paging_(layout.paging),
        has_known_ids_(is_known(layout.id, &KnownTable::id) && table.known->position_bytes != 0),
        has_known_lengths_(layout.length && is_known(*layout.length, &KnownTable::length)) {}

  void choose() {
    choose_paging();
    choose_syntax();
    if (layout_.syntax == IdSyntax::kString) {
      return;
    }
    const Numbers ids = numbers(layout_.id, layout_.syntax);
    const auto has_prefix = [](std::string_view id) { return id.find_first_of("xX") == 1; };
    const bool are_addresses =
        sample_.means(layout_.id, {kAddress}) || table_.format == "addresses" ||
        (!sample_.means(layout_.id, kIdMeanings) &&
         look_like_addresses(ids, layout_.syntax == IdSyntax::kHexadecimal ||
                                      mostly(sample_.column(layout_.id), has_prefix)));
    if (are_addresses && paging_.page_bytes == 0) {
      ask_if_addresses();
    } else if (!are_addresses && layout_.length) {
      ask_if_units_are_unclear(ids, *layout_.length);
    }
  }

 private:
  bool is_known(size_t position, std::string_view KnownTable::*role) const {
    return table_.known != nullptr &&
           sample_.columns_named(table_.known->*role) == std::vector{position};
  }

  void choose_paging() {
    const bool has_length_unit = options_.length_in_blocks || options_.length_bytes != 0;
    if (has_length_unit && !layout_.length) {
      throw InputError(fmt::format("{} needs --length-column", options_.length_in_blocks
                                                                   ? "--length-in-blocks"
                                                                   : "--length-unit"));
    }
    paging_.position_bytes = options_.block_bytes != 0 ? options_.block_bytes
                             : has_known_ids_          ? table_.known->position_bytes
                                                       : 1;
    const bool is_in_blocks =
        options_.length_in_blocks || (has_known_lengths_ && table_.known->length_in_blocks);
    paging_.length_bytes = options_.length_bytes != 0 ? options_.length_bytes
                           : is_in_blocks             ? paging_.position_bytes
                                                      : 1;
    const bool is_as_known = table_.is_read_as_known() && has_known_ids_;
    if (options_.page_bytes != 0) {
      paging_.page_bytes = options_.page_bytes;
    } else if (is_as_known && table_.known->blocks_are_pages) {
      paging_.page_bytes = paging_.position_bytes;
    } else if (is_as_known || layout_.length || table_.format == "addresses" ||
               options_.block_bytes != 0) {
      paging_.page_bytes = kPageBytes;
    }
    if (paging_.page_bytes != 0 && options_.block_bytes == 0 && !has_known_ids_ &&
        may_be_in_blocks()) {
      throw InputError(
          "its positions may count blocks; give their size, such as --block-size 512, or "
          "--block-size 1 for bytes");
    }
  }

  bool may_be_in_blocks() const {
    const auto is_of_sectors = [](std::string_view name) {
      return plain_name(name).find("sector") != std::string::npos;
    };
    return options_.length_in_blocks || options_.length_bytes > 1 ||
           sample_.means(layout_.id, {kBlock, kBlockId}) ||
           has_word(sample_.name(layout_.id), "blk|lba|lbn|sector|sectors") ||
           (!layout_.length && std::ranges::any_of(sample_.header, is_of_sectors));
  }

  void choose_syntax() {
    const bool are_positions = paging_.page_bytes != 0;
    if (options_.ids == "string" && are_positions) {
      throw InputError("--ids string is unfit for positions that are turned into pages");
    }
    if (options_.ids != "auto") {
      layout_.syntax = options_.ids == "string"    ? IdSyntax::kString
                       : options_.ids == "decimal" ? IdSyntax::kDecimal
                                                   : IdSyntax::kHexadecimal;
      return;
    }
    if (has_known_ids_ && !sample_.means(layout_.id, {kAddress})) {
      return;
    }
    const std::vector<std::string_view> ids = sample_.column(layout_.id);
    layout_.syntax = infer_id_syntax(ids, are_positions);
    if (are_positions && layout_.syntax == IdSyntax::kDecimal &&
        std::ranges::any_of(ids, is_padded_with_zeros)) {
      sample_.reject(
          "starts addresses that have no letters, but leading zeros; give --ids hex or --ids "
          "decimal");
    }
  }

  // Addresses at the starts of pages miss as often as their pages.
  void ask_if_addresses() {
    const auto starts_a_page = [syntax = layout_.syntax](std::string_view field) {
      return parse_id(field, syntax).value_or(0) % kPageBytes == 0;
    };
    if (options_.format == "auto") {
      layout_.assumptions.push_back(
          {layout_.id, starts_a_page,
           fmt::format("the ids look like byte addresses; give --page-size 4K if they are, or "
                       "--format {} if each is a page or an object",
                       table_.format)});
    }
  }

  void ask_if_units_are_unclear(const Numbers& positions, size_t column) const {
    const Numbers lengths = numbers(column, IdSyntax::kDecimal);
    const bool has_evidence = lengths.size() >= kLeastEvidence;
    const bool are_whole_sectors = std::ranges::all_of(lengths, is_whole_sectors);
    const bool has_position_unit = options_.block_bytes != 0 || options_.format == "blocks";
    const bool has_length_unit = options_.length_in_blocks || options_.length_bytes != 0 ||
                                 has_known_lengths_ || mentions(column, "byte") ||
                                 (has_position_unit && paging_.position_bytes == 1);
    if (!has_length_unit &&
        ((has_evidence && mostly(lengths, may_count_blocks)) || mentions(column, "sector"))) {
      sample_.reject(
          fmt::format("and those after it have lengths that may count blocks or bytes; give "
                      "{}--length-in-blocks for {}, or --length-unit 1 for bytes",
                      paging_.position_bytes == 1 ? "--block-size 512 " : "",
                      paging_.position_bytes == 1 ? "sectors" : "blocks"));
    }
    if (options_.block_bytes != 0) {
      return;
    }
    // Some copies of the traces that count sectors have been converted to bytes.
    constexpr size_t kTooManyForChance = 100;
    const bool may_be_converted = has_known_lengths_ && table_.known->length_in_blocks &&
                                  options_.format != table_.known->format && !positions.empty() &&
                                  std::ranges::all_of(positions, is_whole_sectors) &&
                                  (are_whole_sectors || positions.size() >= kTooManyForChance);
    const bool may_be_sectors = has_evidence && !has_known_ids_ && !has_position_unit &&
                                !mentions(layout_.id, "byte") && are_whole_sectors &&
                                mostly(positions, std::not_fn(is_whole_sectors));
    if (may_be_converted) {
      sample_.reject(
          "and those after it have offsets that may count sectors or bytes; give --block-size 512 "
          "if offsets and lengths count sectors, --block-size 1 if both count bytes, or "
          "--block-size 1 --length-unit 512 if only the offsets count bytes");
    }
    if (may_be_sectors) {
      sample_.reject(
          "and those after it have offsets that may count sectors or bytes; give --block-size 512 "
          "or --block-size 1 (lengths stay bytes, unless you add --length-in-blocks)");
    }
  }

  bool mentions(size_t position, std::string_view word) const {
    return plain_name(sample_.name(position)).find(word) != std::string::npos;
  }

  // A 0 is the same in every unit, so it is left out.
  Numbers numbers(size_t position, IdSyntax syntax) const {
    Numbers found;
    for (const std::string_view field : sample_.column(position)) {
      if (const uint64_t number = parse_id(field, syntax).value_or(0); number != 0) {
        found.push_back(number);
      }
    }
    return found;
  }

  const Table& table_;
  const TableSample& sample_;
  const ReadOptions& options_;
  TableLayout& layout_;
  Paging& paging_;
  const bool has_known_ids_;
  const bool has_known_lengths_;
};

}  // namespace

void choose_units(const Table& table, TableLayout& layout) { UnitChoice(table, layout).choose(); }

}  // namespace mpager::trace
