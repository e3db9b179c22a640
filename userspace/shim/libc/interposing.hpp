// For functions that hide the C library's of the same name. They are called only in a shim that a
// loader has preloaded.
#pragma once

#include <link.h>

#include <atomic>

#define EXPORTED extern "C" __attribute__((visibility("default")))

namespace mpager::shim {

bool is_loaded_by_glibc();
// The shim's entry in its loader's list. Null if the loader is neither glibc's nor musl's.
const link_map* own_link_map();
// The function of this name that comes next after the shim, or null. Unlike dlsym, it takes no lock
// and leaves dlerror alone.
void* find_original(const char* name);

template <typename Result, typename... Arguments>
class Original {
 public:
  explicit constexpr Original(const char* name) : name_(name) {}

  Result operator()(Arguments... arguments) {
    void* found = address_.load(std::memory_order_relaxed);
    if (found == nullptr) [[unlikely]] {
      address_ = found = find_original(name_);
    }
    return reinterpret_cast<Result (*)(Arguments...)>(found)(arguments...);
  }

 private:
  const char* name_;
  std::atomic<void*> address_ = nullptr;
};

// The calling thread's errno.
int& library_error();

}  // namespace mpager::shim
