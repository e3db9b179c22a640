// Finds and changes the code of a C library. The shim starts before that library does, and so
// before any thread can be running in it. It cannot use dlopen then.
#pragma once

#include <link.h>

#include <cstddef>
#include <cstdint>

namespace mpager::shim {

class CLibrary {
 public:
  // The one in the namespace of this object.
  explicit CLibrary(const link_map* object);
  CLibrary(const CLibrary&) = delete;
  CLibrary& operator=(const CLibrary&) = delete;
  ~CLibrary();

  // 0 if there is no such symbol.
  uint64_t find(const char* name) const;
  // Makes the function jump to the replacement.
  template <typename Function>
  bool redirect(const char* name, Function* replacement) {
    return write_jump(find(name), reinterpret_cast<uint64_t>(replacement));
  }
  // Makes the calls of `callee` near the start of `caller` go to the replacement.
  bool redirect_calls(uint64_t caller, uint64_t callee, uint64_t replacement);

 private:
  bool overwrite(uint64_t address, const void* code, size_t bytes);
  bool write_jump(uint64_t entry, uint64_t target);

  const link_map* object_;
  uint64_t writable_start_ = UINT64_MAX;
  uint64_t writable_end_ = 0;
};

}  // namespace mpager::shim
