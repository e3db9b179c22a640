// The ways in which a field of a text trace spells a value.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace mpager::trace {

enum class IdSyntax { kDecimal, kHexadecimal, kString };

// Decimal, also as "+7", "7.0" or "7,000", or hexadecimal after "0x".
std::optional<uint64_t> parse_whole_number(std::string_view text);
// With or without "0x".
std::optional<uint64_t> parse_hexadecimal(std::string_view text);
// Of a syntax other than kString.
std::optional<uint64_t> parse_id(std::string_view text, IdSyntax syntax);
// Finite, and not negative.
std::optional<double> parse_cost(std::string_view text);

// Such as #N/A or #DIV/0!, which stand where a value was meant, and start no comment.
bool starts_with_spreadsheet_error(std::string_view line);
// A number in any spelling, also one that is no id, such as "-2", "1.5E+11" or "#N/A".
bool looks_like_number(std::string_view text);
// Hexadecimal after "0x", or long enough not to be a word or a count.
bool looks_like_address(std::string_view text);
bool has_control_characters(std::string_view text);

// How a column with these first ids is meant. In doubt it is decimal, since a wrong guess of that
// ends in an error, and a wrong guess of the others in a wrong result.
IdSyntax infer_id_syntax(std::span<const std::string_view> ids, bool are_addresses);

}  // namespace mpager::trace
