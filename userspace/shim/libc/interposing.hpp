// For functions that hide the C library's of the same name.
#pragma once

#include <dlfcn.h>

#include <atomic>

#define EXPORTED extern "C" __attribute__((visibility("default")))
// Marks an Original to be looked up at the start. Later, dlsym could wait for the loader's lock, or
// free the program's text from dlerror.
#define EARLY_BOUND [[gnu::section("original_functions"), gnu::used]] constinit

namespace mpager::shim {

struct OriginalSymbol {
  void* look_up() {
    void* found = address.load(std::memory_order_relaxed);
    if (found == nullptr) [[unlikely]] {
      address = found = ::dlsym(RTLD_NEXT, name);
    }
    return found;
  }

  const char* name;
  std::atomic<void*> address = nullptr;
};

// The function that the shim's hides.
template <typename Result, typename... Arguments>
class Original {
 public:
  explicit constexpr Original(const char* name) : symbol_{name} {}

  Result operator()(Arguments... arguments) {
    return reinterpret_cast<Result (*)(Arguments...)>(symbol_.look_up())(arguments...);
  }

 private:
  OriginalSymbol symbol_;
};

}  // namespace mpager::shim
