#pragma once

#include <string>

namespace mpager {

// A private copy of a plugin's file, loaded. The original may then be rebuilt or overwritten, and
// loading its path again gives the new code.
class SharedLibrary {
 public:
  // Throws InputError.
  explicit SharedLibrary(const std::string& path);
  SharedLibrary(const SharedLibrary&) = delete;
  SharedLibrary& operator=(const SharedLibrary&) = delete;
  ~SharedLibrary();

  // Null if there is none.
  void* symbol(const char* name) const;

 private:
  void* handle_ = nullptr;
};

}  // namespace mpager
