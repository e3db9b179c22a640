#include "common/trace/text_filters.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>

namespace mpager::trace {
namespace {

class Utf16 : public ByteSource {
 public:
  explicit Utf16(ByteReader input) : input_(std::move(input)) {
    if (reinterpret_cast<intptr_t>(converter_) == -1) {
      throw InputError("this system cannot convert UTF-16; save the file as UTF-8");
    }
  }
  Utf16(const Utf16&) = delete;
  Utf16& operator=(const Utf16&) = delete;
  ~Utf16() override { ::iconv_close(converter_); }

  size_t read(char* target, size_t room) override {
    constexpr size_t kMarkAndLetter = 6;
    const std::string_view wide = input_.peek(kMarkAndLetter);
    char* next = const_cast<char*>(wide.data());
    size_t unread = wide.size();
    size_t unused = room;
    ::iconv(converter_, &next, &unread, &target, &unused);
    input_.consume(wide.size() - unread);
    offset_ += wide.size() - unread;
    if (unused == room && unread != 0) {
      throw InputError(fmt::format("offset {}: its UTF-16 is damaged or cut short", offset_));
    }
    return room - unused;
  }

 private:
  ByteReader input_;
  iconv_t converter_ = ::iconv_open("UTF-8", "UTF-16");
  uint64_t offset_ = 0;
};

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

ByteReader as_utf8(ByteReader input) {
  const std::string_view start = input.peek(2);
  if (start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff")) {
    return ByteReader(std::make_unique<Utf16>(std::move(input)));
  }
  return input;
}

ByteReader one_item_a_line(ByteReader input) {
  return ByteReader(std::make_unique<ListItems>(std::move(input)));
}

}  // namespace mpager::trace
