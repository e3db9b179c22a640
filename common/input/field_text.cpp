#include "common/input/field_text.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "common/base/text.hpp"

namespace mpager::trace {
namespace {

bool has_hex_prefix(std::string_view text) {
  return text.starts_with("0x") || text.starts_with("0X");
}

bool is_made_of(std::string_view text, std::string_view letters) {
  return text.find_first_not_of(letters) == std::string::npos;
}

// "1,234,567" becomes "1234567", also with no-break spaces. Marks in other places stay.
std::string without_digit_groups(std::string_view text) {
  std::string plain(text);
  for (const std::string_view no_break_space : {"\xc2\xa0", "\xe2\x80\xaf"}) {
    for (size_t at = 0; (at = plain.find(no_break_space)) != std::string::npos;) {
      plain.replace(at, no_break_space.size(), 1, ',');
    }
  }
  const size_t end = std::min(plain.find('.'), plain.size());
  size_t group = end;
  for (; group > 4 && plain[group - 4] == ','; group -= 4) {
    plain.erase(group - 4, 1);
  }
  return group <= 3 && !plain.starts_with('0') ? plain : std::string(text);
}

// Such as NumPy's "4.966000e+03". Nothing for "1.2E+11", which does not spell every digit.
std::optional<uint64_t> parse_scientific(std::string_view text) {
  const size_t mark = std::min(text.find("e+"), text.find("E+"));
  if (mark == std::string::npos || (mark > 1 && text[1] != '.')) {
    return std::nullopt;
  }
  std::string digits(text.substr(0, mark));
  digits.erase(std::min<size_t>(1, mark), 1);
  const std::optional<uint32_t> exponent = parse_number<uint32_t>(text.substr(mark + 2));
  if (!exponent || *exponent >= digits.size() || !is_made_of(digits.substr(*exponent + 1), "0")) {
    return std::nullopt;
  }
  return parse_number<uint64_t>(digits.substr(0, *exponent + 1));
}

}  // namespace

std::optional<uint64_t> parse_whole_number(std::string_view text) {
  if (const auto number = parse_number<uint64_t>(text)) [[likely]] {
    return number;
  }
  if (has_hex_prefix(text)) {
    return parse_hexadecimal(text);
  }
  text.remove_prefix(text.starts_with('+') ? 1 : 0);
  // Not ".000", which is a thousand in much of Europe.
  const size_t zeros = text.ends_with(".0") ? 2 : text.ends_with(".00") ? 3 : 0;
  const auto plain =
      parse_number<uint64_t>(without_digit_groups(text.substr(0, text.size() - zeros)));
  if (plain && zeros == 0) {
    return plain;
  }
  const std::optional<uint64_t> real = plain ? plain : parse_scientific(text);
  // An id that has been through a double has lost its last digits above this.
  return real >= uint64_t{1} << 53 ? std::nullopt : real;
}

std::optional<uint64_t> parse_hexadecimal(std::string_view text) {
  return parse_number<uint64_t>(text.substr(has_hex_prefix(text) ? 2 : 0), 16);
}

std::optional<uint64_t> parse_id(std::string_view text, IdSyntax syntax) {
  const auto id = syntax == IdSyntax::kDecimal ? parse_whole_number(text) : parse_hexadecimal(text);
  return !id && text == "(nil)" ? 0 : id;  // printf's null pointer
}

std::optional<double> parse_cost(std::string_view text) {
  std::string plain(text.substr(text.starts_with('+') ? 1 : 0));
  // A comma before three digits may be either a decimal or a thousands mark.
  if (const size_t comma = plain.find(','); comma != std::string::npos) {
    if (plain.find('.') != std::string::npos) {
      plain = without_digit_groups(plain);
    } else if (plain.size() - comma != 4) {
      plain[comma] = '.';
    }
  }
  const std::optional<double> cost = parse_number<double>(plain);
  return cost && std::isfinite(*cost) && *cost >= 0 ? cost : std::nullopt;
}

bool starts_with_spreadsheet_error(std::string_view line) {
  const std::string_view word = line.substr(0, line.find_first_of(",;| \t"));
  return word == "#N/A" || (word.starts_with('#') && (word.ends_with('!') || word.ends_with('?')) &&
                            is_made_of(word, "#/!?0ABCDEFGHIJKLMNOPQRSTUVWXYZ"));
}

bool looks_like_number(std::string_view text) {
  return has_hex_prefix(text) || starts_with_spreadsheet_error(text) ||
         (text.find_first_of("0123456789") < 3 && text.find_first_of("eE") != 0 &&
          is_made_of(text, "0123456789+-.,;'_eE \t\xc2\xa0\xe2\x80\xaf\x99\x88\x92"));
}

bool looks_like_address(std::string_view text) {
  return (has_hex_prefix(text) || text.size() >= 4) && parse_hexadecimal(text);
}

bool has_control_characters(std::string_view text) {
  return std::ranges::any_of(text, [](unsigned char letter) {
    return letter < ' ' && letter != '\t' && letter != '\n' && letter != '\r' && letter != '\x1a';
  });
}

IdSyntax infer_id_syntax(std::span<const std::string_view> ids, bool are_addresses) {
  size_t numbers = 0;
  size_t hexadecimal = 0;
  size_t bare_hexadecimal = 0;
  size_t longest = 0;
  for (const std::string_view id : ids) {
    const bool is_hexadecimal = parse_hexadecimal(id).has_value();
    numbers += looks_like_number(id) ? 1 : 0;
    hexadecimal += is_hexadecimal ? 1 : 0;
    bare_hexadecimal += is_hexadecimal && !parse_whole_number(id) ? 1 : 0;
    longest = std::max(longest, id.size());
  }
  if (are_addresses) {
    return bare_hexadecimal > 0 ? IdSyntax::kHexadecimal : IdSyntax::kDecimal;
  }
  const bool letters_are_common = bare_hexadecimal >= 2 && 5 * bare_hexadecimal >= ids.size();
  // A, B, C are names, and may go on to G.
  if (letters_are_common && hexadecimal == ids.size() && (numbers > 0 || longest >= 4)) {
    return IdSyntax::kHexadecimal;
  }
  return ids.size() >= 2 && 10 * numbers <= ids.size() ? IdSyntax::kString : IdSyntax::kDecimal;
}

}  // namespace mpager::trace
