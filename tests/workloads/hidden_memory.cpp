// Memory that the C library does not map, or that is used where the pager cannot serve a fault.
#include <dlfcn.h>
#include <liburing.h>
#include <pthread.h>

#include <filesystem>
#include <thread>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"

namespace workload {
namespace {

using namespace std::chrono_literals;

void await_eviction(const Pages& pages) {
  for (int tries = 0; is_paged() && pages_in_ram(pages) > pages.count() / 2; ++tries) {
    require(tries < 3000, "the pages are evicted");
    std::this_thread::sleep_for(10ms);
  }
}

void check_adopted(const Pages& pages) {
  pages.fill(1);
  await_eviction(pages);
  await_success(start_child([&] { pages.expect(1); }));
  pages.expect(1);
  pages.fill(2);
  pages.expect(2);
}

Pages map_raw() {
  return {reinterpret_cast<void*>(raw_call(SYS_mmap, nullptr, kRegionPages * kPageBytes, kReadWrite,
                                           kAnonymous, -1, 0)),
          kRegionPages};
}

// As Go's runtime and the sanitizers do.
void map_without_library() {
  const Pages pages(
      reinterpret_cast<void*>(mpager::raw::sys(SYS_mmap, nullptr, kRegionPages * kPageBytes,
                                               kReadWrite, kAnonymous, -1, 0)),
      kRegionPages);
  pages.fill(1);
  require(!is_paged() || pages_in_ram(pages) <= pages.count() / 2,
          "the budget has held throughout");
  pages.expect(1);
}

// The pager has gone to sleep by then.
void map_raw_after_rest() {
  std::this_thread::sleep_for(is_paged() ? 4s : 0s);
  check_adopted(map_raw());
}

// The second load must not find the pages of the first.
void load_library() {
  const auto path =
      std::filesystem::read_symlink("/proc/self/exe").parent_path() / "large_array.so";
  for (int load = 0; load < 2; ++load) {
    void* library = ::dlopen(path.c_str(), RTLD_NOW);
    require(library != nullptr, "dlopen");
    const Pages array(::dlsym(library, "large_array"), kRegionPages);
    array.expect(kZeros);
    check_adopted(array);
    require(::dlclose(library) == 0, "dlclose");
  }
}

void use_huge_pages() {
  for (const Pages& pages : {Pages::map(), map_raw()}) {
    ::madvise(pages.data(), pages.bytes(), MADV_HUGEPAGE);
    check_adopted(pages);
  }
}

void run_evicted_code() {
  const Pages code = Pages::map(kRegionPages, kReadWrite | PROT_EXEC);
  for (uint32_t page = 0; page < code.count(); ++page) {
    char* text = code.page(page).data();
    text[0] = '\xB8';  // mov $page, %eax; ret
    std::memcpy(text + 1, &page, sizeof page);
    text[1 + sizeof page] = '\xC3';
  }
  await_eviction(code);
  const auto call_all = [](const Pages& pages, uint32_t first) {
    for (uint32_t page = 0; page < pages.count(); ++page) {
      require(reinterpret_cast<uint32_t (*)()>(pages.page(page).data())() == first + page,
              "the code runs");
    }
  };
  call_all(code, 0);
  const Pages sealed = code.slice(7, 64);
  sealed.protect(PROT_READ | PROT_EXEC);
  call_all(sealed, 7);
}

// The kernel holds on to the pages that were there at registration.
void read_into_registered_buffer() {
  const Pages pages = Pages::filled(1);
  const Pages buffer = pages.slice(0, kPagesInMiB);
  const int file = ::memfd_create("contents", 0);
  io_uring ring{};
  const iovec range{buffer.data(), buffer.bytes()};
  if (::io_uring_queue_init(1, &ring, 0) != 0) {
    pages.expect(1);  // some containers block io_uring
    return;
  }
  require(::io_uring_register_buffers(&ring, &range, 1) == 0, "register a buffer");
  for (Tag tag = 2; tag < 5; ++tag) {
    const Pages contents = Pages::filled(tag, buffer.count());
    require(::pwrite(file, contents.data(), contents.bytes(), 0) > 0, "pwrite");
    crowd_out();
    ::io_uring_prep_read_fixed(::io_uring_get_sqe(&ring), file, buffer.data(), buffer.bytes(), 0,
                               0);
    io_uring_cqe* completion = nullptr;
    require(::io_uring_submit(&ring) == 1 && ::io_uring_wait_cqe(&ring, &completion) == 0 &&
                completion->res == static_cast<int>(buffer.bytes()),
            "read into the buffer");
    ::io_uring_cqe_seen(&ring, completion);
    buffer.expect(tag);
    await_success(start_child([&] { buffer.expect(tag); }));
  }
  pages.quarter(1).expect(1);
}

void die_with_robust_mutex() {
  const Pages pages = Pages::filled(1);
  auto* mutex = reinterpret_cast<pthread_mutex_t*>(pages.data());
  pthread_mutexattr_t robust;
  ::pthread_mutexattr_init(&robust);
  ::pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
  ::pthread_mutex_init(mutex, &robust);
  const auto lose_owner = [&] {
    std::thread([&] {
      ::pthread_mutex_lock(mutex);
      pages.slice(1, kRegionPages - 1).expect(1);
      crowd_out();
    }).join();
    require(::pthread_mutex_trylock(mutex) == EOWNERDEAD, "the mutex knows that its owner died");
  };
  await_success(start_child(lose_owner));
  lose_owner();
}

// These keep memory out of the pager's reach.
void hold(int flags) {
  const Pages pages = Pages::map(2 * kRegionPages, kReadWrite, flags);
  pages.fill(1);
  pages.expect(1);
  hold_until_input_ends();
}

void hold_locked() {
  const Pages pages = Pages::filled(1, 2 * kRegionPages);
  require(::mlock(pages.data(), pages.bytes()) == 0, "mlock");
  crowd_out();
  pages.expect(1);
  hold_until_input_ends();
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"raw-mmap", [] { check_adopted(map_raw()); }},
                   {"inline-mmap", map_without_library},
                   {"raw-mmap-after-rest", map_raw_after_rest},
                   {"dlopen", load_library},
                   {"huge-pages", use_huge_pages},
                   {"code", run_evicted_code},
                   {"io-uring", read_into_registered_buffer},
                   {"robust-mutex", die_with_robust_mutex},
                   {"hold-shared", [] { hold(MAP_SHARED | MAP_ANONYMOUS); }},
                   {"hold-stack", [] { hold(kAnonymous | MAP_STACK); }},
                   {"hold-locked", hold_locked}});
}
