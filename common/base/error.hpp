#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

namespace mpager {

// A failure whose text is fit to show to a user: it names the cause and, where known, the fix.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The user's arguments or files are at fault.
class InputError : public Error {
 public:
  using Error::Error;
};

// It has an errno, for callers in C.
class SystemError : public Error {
 public:
  SystemError(const std::string& text, int code) : Error(text), code_(code) {}
  int code() const { return code_; }

 private:
  int code_;
};

// Words for a user. It allocates nothing.
inline const char* reason_of(const std::exception& error) {
  return dynamic_cast<const std::bad_alloc*>(&error) != nullptr ? "out of memory" : error.what();
}

inline std::string describe_errno(int code = errno) {
  return std::generic_category().message(code);
}

[[noreturn]] inline void throw_errno(const std::string& action, int code = errno) {
  throw SystemError(action + ": " + describe_errno(code), code);
}

}  // namespace mpager
