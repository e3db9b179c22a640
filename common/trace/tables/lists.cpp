#include "common/trace/tables/lists.hpp"

#include <algorithm>
#include <cctype>

namespace mpager::trace {
namespace {

class ListItems : public ByteSource {
 public:
  explicit ListItems(ByteReader input) : input_(std::move(input)) {}

  size_t read(char* target, size_t room) override {
    const std::string_view text = input_.peek().substr(0, room);
    std::ranges::transform(text, target, [this](char letter) { return translate(letter); });
    input_.consume(text.size());
    return text.size();
  }

 private:
  // The rest of a run of separators becomes padding, so that line n holds item n.
  char translate(char letter) {
    const bool was_in_item = in_item_;
    in_comment_ = (in_comment_ || (letter == '#' && at_line_start_)) && letter != '\n';
    at_line_start_ = letter == '\n';
    in_item_ = !in_comment_ && std::string_view(" \t\r\n,;[]").find(letter) == std::string::npos;
    return in_item_ ? letter : was_in_item ? '\n' : ' ';
  }

  ByteReader input_;
  bool in_item_ = false;
  bool in_comment_ = false;
  bool at_line_start_ = true;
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

ByteReader one_item_a_line(ByteReader input) {
  return ByteReader(std::make_unique<ListItems>(std::move(input)));
}

}  // namespace mpager::trace
