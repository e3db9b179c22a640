#include "common/input/utf16.hpp"

#include <fmt/format.h>
#include <iconv.h>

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

}  // namespace

ByteReader as_utf8(ByteReader input) {
  if (has_utf16_mark(input.peek(2))) {
    return ByteReader(std::make_unique<Utf16>(std::move(input)));
  }
  return input;
}

}  // namespace mpager::trace
