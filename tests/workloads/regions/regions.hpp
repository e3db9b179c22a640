// What the scenarios of libmpager share. They see its public headers alone, and are run as
//   PROGRAM CASE thread|inline|portable|any file|compressed|tiered FOLDER
#pragma once

#include <fcntl.h>

#include <atomic>
#include <csetjmp>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <functional>
#include <mpager/mpager.hpp>
#include <random>
#include <thread>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace workload {

using mpager::Pager;
using mpager::Pin;
using mpager::Region;

inline constexpr size_t kMiB = kPagesInMiB * kPageBytes;

inline mpager_options chosen{.size = sizeof chosen, .flags = MPAGER_NO_DIRECT};
inline std::string folder;

inline Pager open_pager(uint64_t budget = kMiB) {
  mpager_options options = chosen;
  options.budget_bytes = budget;
  return Pager(options);
}

inline Pages pages_of(const Region& region) { return {region.data(), region.size() / kPageBytes}; }

inline Region new_file(const Pager& pager, size_t bytes, const std::string& name = "data") {
  return pager.map_file(folder + "/" + name, MPAGER_FILE_CREATE, bytes);
}

inline std::string contents_of(const std::string& name = "data") {
  std::string contents(std::filesystem::file_size(folder + "/" + name), '\0');
  std::ifstream(folder + "/" + name).read(contents.data(), std::ssize(contents));
  return contents;
}

inline void expect_in_file(Tag tag, size_t pages, int line = __builtin_LINE()) {
  std::string contents = contents_of();
  require(contents.size() >= pages * kPageBytes, "the file has its size", line);
  Pages(contents.data(), pages).expect(tag, line);
}

template <typename Call>
void expect_error(int code, const char* part, Call call, int line = __builtin_LINE()) {
  try {
    (void)call();
  } catch (const std::system_error& error) {
    require(error.code().value() == code && std::strstr(error.what(), part) != nullptr,
            error.what(), line);
    return;
  }
  require(false, "the call fails", line);
}

inline size_t entries_in(const char* path) {
  return std::distance(std::filesystem::directory_iterator(path), {});
}

inline size_t resident_bytes() {
  size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * kPageBytes;
}

template <typename Body>
void in_threads(unsigned count, Body body) {
  std::vector<std::jthread> threads;
  for (unsigned index = 0; index < count; ++index) {
    threads.emplace_back(body, index);
  }
}

// Catches SIGBUS and SIGSEGV for `signal_from`. It must be called before a pager is opened.
inline thread_local sigjmp_buf* landing;
inline thread_local void* fault_address;
inline void catch_faults(int flags = 0) {
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO | flags;
  action.sa_sigaction = [](int signal, siginfo_t* info, void*) {
    fault_address = info->si_addr;
    require(landing != nullptr, "no signal comes unexpected");
    ::siglongjmp(*std::exchange(landing, nullptr), signal);
  };
  ::sigaction(SIGBUS, &action, nullptr);
  ::sigaction(SIGSEGV, &action, nullptr);
}

// 0 if there was none.
template <typename Body>
[[gnu::noinline]] int signal_from(const Body& body) {
  sigjmp_buf here;
  if (const int signal = sigsetjmp(here, 1)) {
    return signal;
  }
  landing = &here;
  body();
  landing = nullptr;
  return 0;
}

// Runs `body` with the descriptors of the only pager, in a signal handler on its idle keeper.
inline void on_keeper(const std::function<void()>& body) {
  static std::atomic<const std::function<void()>*> errand;
  errand = &body;
  ::signal(SIGTRAP, [](int) {
    (*errand)();
    errand = nullptr;
  });
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    if (std::string name; std::ifstream(task.path() / "comm") >> name && name == "mpager-keeper") {
      ::tgkill(::getpid(), std::stoi(task.path().filename()), SIGTRAP);
      break;  // a younger thread may still bear the name that it inherited
    }
  }
  while (errand != nullptr) {
    std::this_thread::yield();
  }
}

inline int descriptor_in_folder() {
  int fd = -1;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/thread-self/fd")) {
    std::error_code ignored;
    if (std::filesystem::read_symlink(entry, ignored).string().starts_with(folder + "/")) {
      fd = std::stoi(entry.path().filename());
    }
  }
  return fd;
}

// Until it is mended, the pager's descriptor of the file in the folder leads to `stand_in`, or else
// to the same file without write access.
class BrokenFile {
 public:
  explicit BrokenFile(const char* stand_in = nullptr) {
    ::close(descriptor_in_folder());  // the copy that this thread would read from
    on_keeper([&] {
      fd_ = descriptor_in_folder();
      saved_ = ::dup(fd_);
      const int other =
          stand_in != nullptr
              ? ::open(stand_in, O_RDWR)
              : ::open(("/proc/thread-self/fd/" + std::to_string(fd_)).c_str(), O_RDONLY);
      require(saved_ >= 0 && ::dup2(other, fd_) == fd_, "replace the file");
    });
  }

  void mend() const {
    on_keeper([this] { require(::dup2(saved_, fd_) == fd_, "restore the file"); });
  }

 private:
  int fd_ = -1;
  int saved_ = -1;
};

inline uint32_t fault_modes_named(std::string_view mode) {
  return mode == "thread"     ? MPAGER_FAULTS_THREAD
         : mode == "inline"   ? MPAGER_FAULTS_INLINE
         : mode == "portable" ? MPAGER_FAULTS_PORTABLE
                              : MPAGER_FAULTS_ANY;
}

inline int run_region_case(int argc, char** argv, std::initializer_list<Case> cases) {
  if (argc != 5) {
    return run_case(1, argv, cases);
  }
  const std::string_view store = argv[3];
  chosen.fault_modes = fault_modes_named(argv[2]);
  chosen.store = store == "compressed" ? MPAGER_STORE_COMPRESSED
                 : store == "tiered"   ? MPAGER_STORE_TIERED
                                       : MPAGER_STORE_FILE;
  folder = std::filesystem::canonical(argv[4]);
  ::setenv("MPAGER_STORE_DIR", folder.c_str(), 1);
  return run_case(2, argv, cases);
}

}  // namespace workload
